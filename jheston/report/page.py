"""The calibration report: one HTML page that loads nothing and runs nothing."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources

import numpy as np

from jheston import __version__
from jheston.calibration.fit import Fit
from jheston.quotes import Chain
from jheston.report import charts
from jheston.report.summary import model_title, parameter_rows, term_structure

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_EXPIRY_HEADINGS = ("Expiry", "Years", "Forward", "Discount", "Rate, %", "Quotes", "RMSE, vol points")
_REASONS = {
    "unreadable": "A cell is not a number, or the strike or side is missing",
    "no expiry": "The expiry is missing or is not a date",
    "another underlying": "Not the chosen underlying",
    "another day": "Quoted on another day",
    "another time of day": "From another snapshot",
    "adjusted contract": "Adjusted for a corporate action",
    "expired": "Settled at or before the quote time",
    "duplicate": "Repeats another row",
    "conflicting duplicate": "Quoted twice, at different prices",
    "too short": "Fewer days to run than --min-days",
    "too long": "More days to run than --max-days",
    "no forward": "No strike has both a call and a put",
    "stale expiry": "The forward is far from its neighbours'",
    "in the money": "The other side of the strike carries the vol",
    "no bid": "The bid is zero or blank",
    "no ask": "The ask is zero or blank",
    "crossed": "The bid is above the ask",
    "no implied vol": "The price is outside the no-arbitrage bounds",
    "low delta": "Black delta under --min-delta",
    "arbitrage": "Allows an arbitrage against nearby strikes",
}


def report_html(fit: Fit, chain: Chain, source: str) -> str:
    """The page for a fit and the chain that it was fitted to, which came from ``source``."""
    title, terms = model_title(fit), term_structure(fit)
    when = f" · quotes as of {fit.as_of:%Y-%m-%d %H:%M} New York" if fit.as_of else ""
    style = resources.files("jheston.report").joinpath("report.css").read_text(encoding="utf-8")
    parameters = _table(("Parameter", "Value", "Standard error", ""), parameter_rows(fit), "lrrl")
    remark = "Standard errors treat the quotes' errors as independent, so they are lower bounds."
    counts = sorted(chain.dropped.items(), key=lambda item: -item[1])
    dropped = [(reason, f"{count:,}", _REASONS.get(reason, "")) for reason, count in counts]
    dropped += [("kept", f"{len(chain.quotes):,}", ""), ("all options", f"{chain.option_count:,}", "")]
    by_expiry = (
        (
            row.label,
            f"{row.time:.4f}",
            f"{row.forward:.6g}",
            f"{row.discount:.5f}",
            f"{0.0 - 100 * np.log(row.discount) / row.time:.2f}",
            f"{row.quotes:,}",
            f"{100 * row.rmse:.2f}",
        )
        for row in terms.itertuples()
    )
    warnings = (*chain.warnings, *fit.warnings)
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}: {escape(source)}</title>
<style>{style}</style>
</head>
<body>
<header><h1>{escape(title)}</h1><p>Calibrated to {escape(source)}{when}</p></header>
<div class="tiles">{_tiles(fit, len(terms))}</div>
{f'<div class="warnings"><b>Warnings</b>{_list(warnings)}</div>' if warnings else ""}
<h2>Parameters</h2>
<div class="pair">
<div class="card">{parameters}<p>{remark}</p><p>{escape(_objective(fit))}</p></div>
{charts.losses(fit)}{charts.forward_variance(fit)}
</div>
<h2>Term structure</h2>
<div class="pair">{charts.term_structures(terms)}</div>
<h2>Residuals</h2>
<div class="pair">{charts.residuals(fit)}</div>
<h2>Smiles</h2>
{charts.legend({"spread": "bid to ask", "market": "mid", "model": "model"})}
<div class="smiles">{charts.smiles(fit)}</div>
<h2>Dropped quotes and assumptions</h2>
<div class="pair">
<div class="card">{_table(("Reason", "Options", ""), dropped, "lrl")}</div>
<div class="card">{_list(chain.notes or ["Nothing had to be assumed."])}</div>
</div>
<h2>Expiries</h2>
<div class="card">{_table(_EXPIRY_HEADINGS, by_expiry, "lrrrrrr")}</div>
<footer>jheston {__version__}</footer>
</body>
</html>
"""


def _tiles(fit: Fit, expiries: int) -> str:
    inside = fit.inside_spread
    tiles = [
        (f"{100 * fit.rmse:.3f}", "RMSE, vol points"),
        ("-" if inside is None else f"{inside:.1%}", "inside bid-ask"),
        (f"{len(fit.quotes):,}", f"quotes on {expiries} expir{'y' if expiries == 1 else 'ies'}"),
        (f"{float(fit.market.spot):.6g}", "spot"),
        (
            "Converged" if fit.converged else "Not converged",
            f"after {max(len(fit.losses) - 1, 0)} iterations",
        ),
    ]
    return "".join(f'<div class="card"><b>{value}</b>{label}</div>' for value, label in tiles)


def _objective(fit: Fit) -> str:
    settings = fit.settings
    parts = [f"Weights: {settings.weights if isinstance(settings.weights, str) else 'given'}."]
    parts += [f"Robust beyond {100 * settings.robust:g} vol points."] if settings.robust else []
    return " ".join(parts + [f"Pull: {settings.pull:g}."] * bool(settings.pull))


def _list(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], alignment: str) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        pairs = zip(cells, alignment, strict=True)
        return (
            "<tr>"
            + "".join(f'<{tag} class="{side}">{escape(cell)}</{tag}>' for cell, side in pairs)
            + "</tr>"
        )

    return "<table>" + line("th", header) + "".join(line("td", row) for row in rows) + "</table>"
