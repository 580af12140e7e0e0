"""The open cases as a page, in the report's style. It has no script and no form."""

from collections.abc import Sequence
from functools import cache
from html import escape
from importlib.resources import files

from tegstream.common.text import counted, printable
from tegstream.engine.cases import Case
from tegstream.live.health import Health, ago
from tegstream.output.cases import shown_time

MOST_SHOWN = 500
_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="refresh" content="60">
<link rel="icon" href="data:,">
<title>{headline} · tegstream</title>
<style>{style}</style>
</head>
<body>
<header>
<h1>Which meters to visit now</h1>
<p class="aside">Live from tegstream watch, and renewed every minute ·
<a href="metrics">Metrics</a></p>
</header>
<main>
{warning}
<ul class="tiles">{tiles}</ul>
<h2>{headline}</h2>
{cases}
<h2>The feed</h2>
<ul>{health}</ul>
</main>
</body>
</html>
"""
_TABLE = """<table class="ranking">
<thead><tr><th scope="col" class="figure">Rank</th><th scope="col">Meter</th>
<th scope="col">Case</th><th scope="col">Since</th><th scope="col">What is wrong</th>
<th scope="col" class="figure">Used</th><th scope="col" class="figure">Expected</th></tr></thead>
<tbody>{rows}</tbody>
</table>
<p class="aside">{more}To close a meter's cases, run
<code>tegstream accept METER --state FILE</code>.</p>
"""
_ROW = """
<tr><td class="figure">{rank}</td><th scope="row"><bdi>{meter}</bdi></th><td><em>{kind}</em></td>
<td class="date" data-label="since">{since}</td><td class="cause">{text}</td>
<td class="figure" data-label="used">{used}</td>
<td class="figure" data-label="expected">{expected}</td></tr>"""


def render(health: Health, cases: Sequence[Case], problem: str | None, now: float) -> str:
    n_open = len(cases)
    tiles = {
        "Open cases": f"{n_open:,}",
        "Meters": f"{health.meters:,}",
        "Warming up": f"{health.warming_up:,}",
        "Last reading": ago(now - health.heard_at) if health.heard_at else "none yet",
    }
    return _PAGE.format(
        style=_style(),
        headline=counted(n_open, "open case") if n_open else "No open cases",
        warning=f'<p class="warning">{_text(problem)}</p>' if problem else "",
        tiles="".join(f"<li><b>{value}</b>{name}</li>" for name, value in tiles.items()),
        cases=_table(cases[:MOST_SHOWN], n_open) if cases else "",
        health="".join(f"<li>{_text(line)}</li>" for line in health.sentences(now)),
    )


def _table(cases: Sequence[Case], n_open: int) -> str:
    rows = (
        _ROW.format(
            rank=rank,
            meter=_text("The meter" if case.meter is None else case.meter),
            kind=_text(case.kind),
            since=_text(shown_time(case.since)),
            text=_text(case.text),
            used=_amount(case.used),
            expected=_amount(case.expected),
        )
        for rank, case in enumerate(cases, 1)
    )
    more = ""
    if n_open > len(cases):
        more = f"These are the first {len(cases):,}; <code>tegstream status</code> lists all. "
    return _TABLE.format(rows="".join(rows), more=more)


def _text(text: str) -> str:
    return escape(printable(text))


def _amount(amount: float | None) -> str:
    if amount is None:
        return "–"
    return f"{amount:,.0f}" if abs(amount) >= 100 else f"{amount:.3g}"


@cache
def _style() -> str:
    return (files("tegstream") / "report" / "templates" / "page.css").read_text(encoding="utf-8")
