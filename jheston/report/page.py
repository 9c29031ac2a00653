"""The calibration report: one HTML page that loads nothing and runs nothing."""

from html import escape

import numpy as np

from jheston.calibration.fit import Fit
from jheston.quotes import Chain
from jheston.report import charts, markup
from jheston.report.summary import iterations, model_title, noise_remark, parameter_rows, term_structure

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
    "placeholder": "Far wider than the other quotes of its expiry",
    "low delta": "Black delta under --min-delta",
    "arbitrage": "Allows an arbitrage against nearby strikes",
    "calendar arbitrage": "Allows an arbitrage against a neighbouring expiry",
    "old trade": "The last price is of an earlier day",
}


def report_html(fit: Fit, chain: Chain, source: str) -> str:
    """The page for a fit and the chain that it was fitted to, which came from ``source``."""
    title, terms = model_title(fit), term_structure(fit)
    when = f" · quotes as of {fit.as_of:%Y-%m-%d %H:%M} New York" if fit.as_of else ""
    parameters = markup.table(("Parameter", "Value", "Standard error", ""), parameter_rows(fit), "lrrl")
    remark = "Standard errors treat the quotes' errors as independent, so they are lower bounds."
    remark = f"<p>{remark}</p>" if fit.standard_errors else ""
    remark += f"<p>{noise_remark(fit)}</p>" if fit.noise else ""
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
    body = f"""{markup.tiles(_tiles(fit, len(terms)))}
{markup.notice("Warnings", warnings)}
<h2>Parameters</h2>
<div class="pair">
<div class="card">{parameters}{remark}<p>{escape(_objective(fit))}</p></div>
{charts.losses(fit)}{charts.forward_variance(fit)}
</div>{charts.local_vol(fit)}{charts.leverage(fit)}
<h2>Term structure</h2>
<div class="pair">{charts.term_structures(terms)}</div>
<h2>Residuals</h2>
<div class="pair">{charts.residuals(fit)}</div>
<h2>Smiles</h2>
{charts.legend({"spread": "bid to ask", "market": "mid", "model": "model"})}
<div class="smiles">{charts.smiles(fit)}</div>
<h2>Dropped quotes and assumptions</h2>
<div class="pair">
<div class="card">{markup.table(("Reason", "Options", ""), dropped, "lrl")}</div>
<div class="card">{markup.bullets(chain.notes or ["Nothing had to be assumed."])}</div>
</div>
<h2>Expiries</h2>
<div class="card">{markup.table(_EXPIRY_HEADINGS, by_expiry, "lrrrrrr")}</div>"""
    return markup.document(title, f"Calibrated to {source}{when}", body, name=source)


def _tiles(fit: Fit, expiries: int) -> list[tuple[str, str]]:
    inside = fit.inside_spread
    return [
        (f"{100 * fit.rmse:.3f}", "RMSE, vol points"),
        ("-" if inside is None else f"{inside:.1%}", "inside bid-ask"),
        (f"{len(fit.quotes):,}", f"quotes on {expiries} expir{'y' if expiries == 1 else 'ies'}"),
        (f"{float(fit.market.spot):.6g}", "spot"),
        (
            "Converged" if fit.converged else "Not converged",
            iterations(fit),
        ),
    ]


def _objective(fit: Fit) -> str:
    settings = fit.settings
    parts = [f"Weights: {settings.weights if isinstance(settings.weights, str) else 'given'}."]
    parts += [f"Robust beyond {100 * settings.robust:g} vol points."] if settings.robust else []
    return " ".join(parts + [f"Pull: {settings.pull:g}."] * bool(settings.pull))
