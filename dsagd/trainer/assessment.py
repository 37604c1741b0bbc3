"""Judging the final model on the rows, for the report. One exchange of sums serves all of it."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from dsagd.config.data import is_private
from dsagd.data.loading import Data
from dsagd.problems.curvature import hessian
from dsagd.problems.scoring import Scores, Tally, score_test
from dsagd.runs.report.findings import Findings
from dsagd.trainer.ending import Ending
from dsagd.trainer.inference import obstacle, with_standard_errors
from dsagd.trainer.job import Job

_NOTHING = np.zeros(0)
_MOST_SPREADS = 5000


def held_out_scores(job: Job, mean: Tensor) -> Scores | None:
    return score_test(job.test, mean, job.loaded.world, _crowd(job)) if job.test else None


def assess(job: Job, ending: Ending) -> Findings:
    loaded, problem, mean = job.loaded, job.problem, ending.evaluation.mean
    world, data, is_site = loaded.world, loaded.data, loaded.supplied.site
    train = Tally(problem, mean, _crowd(job), data.target_mean or 0.0)
    test = Tally(job.test, mean, _crowd(job), data.target_mean or 0.0) if job.test else None
    by_agent, why_no_errors = train.by_agent(loaded.block).ravel(), obstacle(job, ending)
    upper = np.tri(0 if why_no_errors else problem.dimension, dtype=bool).T
    parts = [
        train.sums,
        test.sums if test else _NOTHING,
        _NOTHING if is_site else by_agent,  # how the model does at a site is that site's affair
        _NOTHING if is_site or data.encoding.width > _MOST_SPREADS else _column_moments(data),
        _NOTHING if why_no_errors else hessian(problem, mean)[upper],
    ]
    ends = np.cumsum([len(part) for part in parts[:-1]])
    of_train, of_test, of_agents, moments, triangle = np.split(
        world.sum(np.concatenate(parts)), ends
    )
    agents = train.agents(by_agent if is_site else of_agents)
    findings = Findings(
        l2=problem.l2,
        l1=problem.l1,
        train=train.scores(of_train, world),
        agents=[
            scores if scores.rows else Scores(rows)
            for scores, rows in zip(agents, data.sizes.tolist(), strict=True)
        ],
        sources=data.sources if is_site or is_private(loaded.settings.data.train) else [],
        test=test.scores(of_test, world) if test else None,
        accuracy=job.accuracy,
        weighted=problem.row_weights is not None,
        notes=[*data.notes, *(f"warning: {warning}" for warning in data.warnings)],
        spreads=_spreads(moments, data) if len(moments) else None,
    )
    if why_no_errors:
        return replace(findings, why_no_errors=why_no_errors)
    curvature = np.zeros(upper.shape)
    curvature[upper] = curvature.T[upper] = triangle
    return with_standard_errors(findings, curvature, data.encoding, ending.evaluation.gap_bound)


def _column_moments(data: Data) -> NDArray[np.float64]:
    """[2 * width]: the sums of the scaled features, and of their squares."""
    features = data.train.features
    if isinstance(features, np.ndarray):
        squares = np.einsum("jk,jk->k", features, features)
    else:
        squares = np.bincount(features.indices, features.data**2, features.shape[1])
    return np.stack([features.sum(axis=0), squares])[:, : data.encoding.width].ravel()


def _spreads(moments: NDArray[np.float64], data: Data) -> list[float]:
    means, squares = moments.reshape(2, -1) / data.train.total_rows
    factors = 1 if data.encoding.factors is None else data.encoding.factors
    return list((np.sqrt(np.maximum(squares - means**2, 0)) / factors).tolist())


def _crowd(job: Job) -> int:
    return job.loaded.settings.data.min_count if job.loaded.supplied.site else 1
