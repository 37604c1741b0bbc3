"""A report as one HTML page, with no script and nothing to fetch."""

import html

from dsagd.escaping import printable
from dsagd.runs.report.content import Report
from dsagd.runs.report.figures import convergence_figure, effects_figure
from dsagd.runs.report.sections import Grid, sections
from dsagd.runs.report.sentences import verdict
from dsagd.version import __version__

_LONGEST_TABLE = 1000
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
<h1>{title} <span class="status {status}">{badge}</span></h1>
{body}
<footer>Written by dsagd {version}.</footer>
</body>
</html>
"""
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 52rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.5rem; }
h2 { font-size: 1.15rem; margin: 2rem 0 .5rem; border-bottom: 1px solid #ccc; }
h1, p { overflow-wrap: anywhere; }
p { margin: .3rem 0; }
.status { font-size: .85rem; vertical-align: middle; white-space: nowrap; padding: .15rem .6rem;
          border-radius: 1rem; background: #fde3c8; color: #6b3200; }
.converged { background: #d5f0e4; color: #004d36; }
.scrolls { overflow-x: auto; margin: .8rem 0; }
@media screen { .scrolls:has(table) { max-height: 36rem; } }
thead th { position: sticky; top: 0; background: #fff; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .15rem .7rem; text-align: right; white-space: nowrap; }
th { border-bottom: 1px solid #888; font-weight: 600; }
.text { text-align: left; white-space: normal; overflow-wrap: break-word; max-width: 20rem; }
tbody tr:nth-child(even) { background: #f4f5f6; }
figure { margin: 1rem 0; break-inside: avoid; }
svg { width: 100%; height: auto; }
figcaption, footer { color: #555; font-size: .87rem; }
footer { margin-top: 2.5rem; }
"""


def as_page(report: Report) -> str:
    figures = {"Coefficients": effects_figure(report), "Proof": convergence_figure(report)}
    body = []
    for section in sections(report, _LONGEST_TABLE):
        body.append(f"<h2>{section.title}</h2>")
        figure = figures.get(section.title)
        sentences = [f"<p>{_text(sentence)}</p>" for sentence in section.sentences]
        pictures = [_figure(*figure)] if figure else []
        # Sentences stand next to the table that they explain.
        body += pictures + sentences if section.grids else sentences + pictures
        body += map(_table, section.grids)
    return _PAGE.format(
        title=_text(report.folder.resolve().name),
        style=_STYLE,
        status=report.summary.status,
        badge=verdict(report),
        body="\n".join(body),
        version=__version__,
    )


def _text(text: str) -> str:
    return html.escape(printable(text))


def _figure(svg: str, caption: str) -> str:
    picture = f'<div role="img" aria-label="{_text(caption)}">{svg}</div>'
    return f"<figure>{picture}<figcaption>{_text(caption)}</figcaption></figure>"


def _table(grid: Grid) -> str:
    def line(tag: str, cells: list[str]) -> str:
        kinds = [' class="text"'] * grid.text_columns + [""] * (len(cells) - grid.text_columns)
        pairs = zip(kinds, cells, strict=True)
        return (
            "<tr>"
            + "".join(f"<{tag}{kind}>{_text(cell)}</{tag}>" for kind, cell in pairs)
            + "</tr>"
        )

    head, rows = line("th", grid.header), "\n".join(line("td", row) for row in grid.rows)
    return f'<div class="scrolls"><table><thead>{head}</thead><tbody>\n{rows}</tbody></table></div>'
