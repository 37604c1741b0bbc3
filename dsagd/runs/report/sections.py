"""A report's sentences and tables, which the terminal and the page both show.

The text is raw: names and labels come from users' files, and each renderer escapes them.
"""

import math
import shlex
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dsagd.data.features.schema import Schema
from dsagd.problems.scoring import Scores
from dsagd.runs.report.coefficients import Coefficients
from dsagd.runs.report.content import Report
from dsagd.runs.report.sentences import cost, objective, proof

_SCORES = {
    "accuracy": ("accuracy", ".2%"),
    "auc": ("AUC", ".3f"),
    "log_loss": ("log loss", ".4f"),
    "rmse": ("RMSE", ".6g"),
    "r2": ("R²", ".4f"),
}
_MOST_CONFUSED_CLASSES = 26
_MOST_CLASS_COLUMNS = 7
_MOST_REFERENCES = 30


@dataclass(frozen=True)
class Grid:
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1
    """The columns after these hold numbers."""


@dataclass(frozen=True)
class Section:
    title: str
    sentences: list[str] = field(default_factory=list)
    grids: list[Grid] = field(default_factory=list)


def sections(report: Report, longest: int) -> list[Section]:
    """No table has many more than `longest` rows."""
    parts = [
        Section("Model", [objective(report)]),
        _scores(report),
        _coefficients(report, longest),
        _agents(report, longest),
        Section("Proof", [proof(report), f"It took {cost(report)}."]),
        Section("Data", report.findings.notes if report.findings else []),
    ]
    return [part for part in parts if part.sentences or part.grids]


def score_line(scores: Scores) -> str:
    figures = ((*shown, getattr(scores, key)) for key, shown in _SCORES.items())
    return ", ".join(f"{name} {value:{form}}" for name, form, value in figures if value is not None)


def _score_grid(header: list[str], rows: list[tuple[list[str], Scores]]) -> Grid:
    keys = [key for key in _SCORES if any(getattr(scores, key) is not None for _, scores in rows)]
    cells = [
        [*names, f"{scores.rows:,}", *(_cell(getattr(scores, k), _SCORES[k][1]) for k in keys)]
        for names, scores in rows
    ]
    return Grid([*header, "rows", *(_SCORES[key][0] for key in keys)], cells, len(header))


def _cell(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _scores(report: Report) -> Section:
    summary, findings, labels = report.summary, report.findings, report.labels
    if findings is None:
        test = score_line(Scores(0, accuracy=summary.test_accuracy, rmse=summary.test_rmse))
        sentences = [f"On the test rows: {test}."] if test else []
        if report.model:
            sentences.append(
                "The run kept no scores on its own rows. To add them, run: dsagd train "
                + shlex.join([str(report.folder / "config.yaml"), f"output={report.folder}"])
            )
        return Section("Scores", sentences)
    sets = [("training", findings.train), *([("test", findings.test)] if findings.test else [])]
    grids = [_score_grid([""], [([name], scores) for name, scores in sets])]
    name, scores = sets[-1]
    if scores.confusion and len(scores.confusion) == len(labels) <= _MOST_CONFUSED_CLASSES:
        rows = [
            [f"truly {label}", *(f"{count:,}" for count in counts)]
            for label, counts in zip(labels, scores.confusion, strict=True)
        ]
        grids.append(Grid([f"{name} rows, predicted as", *labels], rows))
    remark = "The fit used weights; these scores count every row once."
    return Section("Scores", [remark] if findings.weighted else [], grids)


def _coefficients(report: Report, longest: int) -> Section:
    coefficients, sentences = report.coefficients, []
    if coefficients is None or report.model is None:
        return Section("Coefficients")
    units = "per unit of each column"
    if report.model._encoding.unit_rows:
        units = "for rows scaled to length 1"
    if report.reference is not None:
        whose = "each class" if coefficients.labels else report.labels[1]
        sentences.append(f"The log odds of {whose} against {report.reference}, {units}.")
    else:
        whose = "each class's score" if coefficients.labels else "the prediction"
        sentences.append(f"The change in {whose}, {units}.")
    sentences += _levels(report.model._encoding.schema)
    if coefficients.errors is None:
        sentences.append(f"No standard errors: {report.why_no_errors}.")
    total, labels = coefficients.values.size, coefficients.labels
    if report.penalties[1]:
        sentences.append(f"{(coefficients.values == 0).sum():,} of {total:,} are exactly 0.")
    is_small = labels and len(labels) <= _MOST_CLASS_COLUMNS and len(coefficients.names) <= longest
    if labels and is_small and report.reference is None:
        pairs = zip(coefficients.names, coefficients.values.tolist(), strict=True)
        rows = [[name, *map(_value, values)] for name, values in pairs]
        return Section("Coefficients", sentences, [Grid(["name, for class", *labels], rows)])
    shown = coefficients.shortlist(longest)
    if len(shown) < total:
        sentences.append(f"These are the {len(shown):,} largest of {total:,}; --json lists all.")
    return Section("Coefficients", sentences, [_coefficient_grid(coefficients, shown)])


def _levels(schema: Schema | None) -> list[str]:
    """What a level's coefficient is measured from."""
    fields = [each for each in (schema.fields if schema else []) if each.levels]
    references = [f"{each.name}={each.levels[0]}" for each in fields if each.reference]
    if references:
        more = ", ..." if len(references) > _MOST_REFERENCES else "."
        return [f"Levels are measured from {', '.join(references[:_MOST_REFERENCES])}{more}"]
    remark = "No level is a reference: compare two of one column by their coefficients' difference."
    return [remark] if fields else []


def _coefficient_grid(coefficients: Coefficients, shown: NDArray[np.intp]) -> Grid:
    header = ["name", *(["class"] if coefficients.labels else []), "coefficient"]
    text_columns = len(header) - 1
    header += [] if coefficients.errors is None else ["std. error", "95% from", "to", "p"]
    header += ["odds ratio"] if coefficients.are_log_odds else []
    header += (
        ["95% from", "to"] if coefficients.are_log_odds and coefficients.errors is not None else []
    )
    rows = []
    for row in coefficients.rows(shown):
        cells = [row.name, *([] if row.label is None else [row.label]), _value(row.value)]
        if row.p_value is not None:
            cells += [_cell(value, ".4g") for value in (row.standard_error, row.low, row.high)]
            cells.append("<0.001" if row.p_value < 0.001 else f"{row.p_value:.3f}")
        ratios = (row.odds_ratio, row.odds_low, row.odds_high)
        rows.append(cells + [_ratio(ratio) for ratio in ratios if ratio is not None])
    return Grid(header, rows, text_columns)


def _ratio(ratio: float) -> str:
    """With two digits of its distance from 1, so that an effect in small units shows."""
    distance = min(abs(ratio - 1), 1) or 1
    return f"{ratio:.{min(16, max(4, 2 - math.floor(math.log10(distance))))}g}"


def _value(value: float) -> str:
    return f"{value + 0:.5g}"  # the sum turns -0.0 into 0.0


def _agents(report: Report, longest: int) -> Section:
    findings = report.findings
    if findings is None or len(findings.agents) < 2:
        return Section("Agents")
    agents, sources = findings.agents, findings.sources
    named = len(sources) == len(agents)
    rows = [
        ([str(agent), *([sources[agent]] if named else [])], scores)
        for agent, scores in enumerate(agents[:longest])
    ]
    sentences = ["The one model, on each agent's own training rows."]
    if len(agents) > longest:
        sentences.append(f"These are the first {longest:,} of {len(agents):,}; --json lists all.")
    return Section("Agents", sentences, [_score_grid(["agent", "source"][: 1 + named], rows)])
