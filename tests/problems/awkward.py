"""Seeded awkward problems, and their optima by solvers that share no code with dsagd."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from dsagd.config.loading import load_settings
from dsagd.data.formats.arrays import from_arrays
from dsagd.trainer.api import solve
from dsagd.trainer.inputs import Supplied


@dataclass
class Case:
    features: np.ndarray
    labels: np.ndarray
    loss: str
    l2: float
    l1: float = 0.0
    intercept: bool | str = "free"
    agents: int = 4
    weights: np.ndarray | None = None

    @property
    def design(self):
        ones = np.ones((len(self.labels), 1))
        return np.hstack([self.features, ones]) if self.intercept else self.features

    @property
    def shares(self):
        weights = np.ones(len(self.labels)) if self.weights is None else self.weights
        return weights / weights.sum()

    @property
    def covered(self):
        mask = np.ones((self.design.shape[1], 1))
        mask[-1] = self.intercept != "free"
        return mask

    def train(self, start=None, **settings):
        problem = {"loss": self.loss, "l2": self.l2, "l1": self.l1, "intercept": self.intercept}
        usual = {"agents": self.agents, "data.partition": "by_label", "method.name": "auto"}
        table = from_arrays("case", self.features, self.labels, weights=self.weights)
        supplied = Supplied(table, start=None if start is None else lambda _: start)
        return solve(load_settings(usual | {"problem": problem} | settings), supplied)

    def smooth(self, x, precision=np.float64):
        """The value and the gradient without the l1 part."""
        design = self.design.astype(precision)
        x = np.asarray(x, precision).reshape(design.shape[1], -1)
        scores, labels = design @ x, self.labels[:, None]
        if self.loss == "least_squares":
            slopes = scores - labels
            losses = slopes[:, 0] ** 2 / 2
        elif self.loss == "logistic":
            losses = np.logaddexp(0, scores * (1 - 2 * labels))[:, 0]
            slopes = special.expit(scores) - labels
        else:
            totals = np.logaddexp.reduce(scores, axis=1, keepdims=True)
            losses = (totals - np.take_along_axis(scores, labels, 1))[:, 0]
            slopes = np.exp(scores - totals) - (labels == np.arange(x.shape[1]))
        w = self.covered * x
        gradient = design.T @ (self.shares[:, None] * slopes) + self.l2 * w
        return self.shares @ losses + self.l2 / 2 * (w**2).sum(), gradient.ravel()

    def value(self, x):
        w = self.covered * np.reshape(x, (len(self.covered), -1))
        return self.smooth(x, np.longdouble)[0] + self.l1 * np.abs(w).sum()

    def lowest(self, near):
        """The least that SciPy's L-BFGS-B finds, from zero and from `near`: f* or above."""
        outputs = len(near) // len(self.covered)
        units = np.repeat(np.sqrt(np.median(self.design**2, axis=0) + self.l2 + 1e-12), outputs)
        price = self.l1 * np.repeat(self.covered, outputs) / units

        def split(z):  # x = (z⁺ - z⁻) / units makes the l1 part linear
            plus, minus = np.split(z, 2)
            value, gradient = self.smooth((plus - minus) / units)
            gradient = gradient / units
            return value + price @ (plus + minus), np.append(price + gradient, price - gradient)

        found = []
        for start in (near * 0, near * units):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                z = optimize.minimize(
                    split,
                    np.append(start.clip(0), -start.clip(max=0)),
                    jac=True,
                    method="L-BFGS-B",
                    bounds=optimize.Bounds(0, np.inf),
                    options={"ftol": 0, "gtol": 1e-12, "maxiter": 300, "maxcor": 30},
                ).x
            found.append(self.value(np.subtract(*np.split(z, 2)) / units))
        return min(found)


def plain(loss, seed=0, rows=300, width=6, **options):
    generator = np.random.default_rng(seed)
    features = generator.normal(0.5, 1, (rows, width))
    return Case(features, _labels(generator, features, loss, 0.5), loss, **{"l2": 0.01} | options)


def draw(seed):
    generator = np.random.default_rng(seed)

    def sometimes(chance=0.35):
        return generator.random() < chance

    loss = ("logistic", "softmax", "least_squares")[seed % 3]
    rows, width = (12, 30) if sometimes(0.15) else (int(generator.integers(40, 400)), 8)
    features = generator.normal(size=(rows, width))
    if sometimes():
        features = features[:, :1] + features * 10.0 ** generator.integers(-4, 0)
    labels = _labels(generator, features, loss, 3 if sometimes() else 0.3)
    if sometimes():
        features += generator.normal(size=width) * 30
    if sometimes():
        features[:, 1] = generator.choice([0, 1, 7.5])
    if sometimes():
        features[:, 2] = features[:, 3]
    if sometimes(0.6):
        features *= 10.0 ** generator.integers(-6, 7, width)
    if sometimes():
        features[:, 4] = features[:, 5]
    if sometimes():
        features[generator.choice(rows, 3)] *= 1e4
    return Case(
        features,
        labels,
        loss,
        l2=10.0 ** generator.integers(-5, 1),
        l1=10.0 ** generator.integers(-4, 0) if sometimes(0.25) else 0.0,
        intercept=("free", "free", True, False)[generator.integers(4)],
        agents=rows if rows < 20 else 5,  # shards of one row
        weights=generator.exponential(size=rows) if sometimes() else None,
    )


def _labels(generator, features, loss, rarity):
    rows, width = features.shape
    scores = features @ generator.normal(size=(width, 3)) + generator.gumbel(size=(rows, 3))
    if loss == "least_squares":
        return scores[:, 0] + 10 * rarity
    scores[:, 1] -= rarity * scores.std()
    labels = scores[:, : 2 + (loss == "softmax")].argmax(1)
    labels[:3] = np.arange(3) % (2 + (loss == "softmax"))
    return labels
