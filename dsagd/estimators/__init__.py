"""scikit-learn's linear models, trained by agents that each keep their own rows."""

from dsagd.estimators.logistic import LogisticRegression
from dsagd.estimators.ridge import Ridge

__all__ = ["LogisticRegression", "Ridge"]
