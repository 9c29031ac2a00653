"""The figures of the calibration report, each as HTML."""

from html import escape

import numpy as np
import pandas as pd

from jheston.calibration.fit import Fit
from jheston.models.leveraged import Leveraged
from jheston.models.local_vol import LocalVol
from jheston.report.summary import expiries
from jheston.report.svg import Chart

_YEARS = "Years to expiry"
_BOTH = {"market": "market", "model": "model"}
_TERMS = {"long": "over a year", "medium": "two months to a year", "short": "under two months"}
_TERM_EDGES = (1, 1 / 6)


def smiles(fit: Fit) -> str:
    figures = []
    for label, quotes in expiries(fit):
        strike = 100 * (quotes.strike / quotes.forward).to_numpy()
        vols = 100 * quotes[["bid_vol", "ask_vol", "market_vol", "model_vol"]].to_numpy().T
        chart = Chart(strike, vols, ("Strike, % of forward", "Vol, %"), size=(270, 200))
        chart.bars(strike, vols[0], vols[1], "spread")
        chart.dots(strike, vols[2], "market small" if len(strike) > 40 else "market")
        chart.line(strike, vols[3], "model")
        error = np.sqrt(np.mean((vols[3] - vols[2]) ** 2))
        figures.append(_figure(label, f"{365 * quotes.time.iloc[0]:.0f} d · RMSE {error:.2f}", chart))
    return "".join(figures)


def residuals(fit: Fit) -> str:
    quotes = fit.quotes
    time, error = quotes.time.to_numpy(), 100 * (quotes.model_vol - quotes.market_vol).to_numpy()
    distance = (np.log(quotes.strike / quotes.forward) / (quotes.market_vol * np.sqrt(time))).to_numpy()
    across = "Standard deviations from the forward"
    surface = Chart(distance, time, (across, _YEARS), log=(False, True))
    step = float(f"{max(np.nanquantile(np.abs(error), 0.95) / 3, 1e-4):.1g}")
    shades = np.clip(np.round(error / step), -3, 3) + 3
    for shade in range(7):
        surface.dots(distance[shades == shade], time[shades == shade], f"shade{shade}")
    scale = {
        f"shade{shade}": f"{(shade - 3) * step:+.2g}".replace("+0", "0", shade == 3) for shade in range(7)
    }
    profile = Chart(distance, np.r_[error, 0], (across, "Vol points"))
    bands = np.digitize(time, _TERM_EDGES)
    for band, style in reversed(list(enumerate(_TERMS))):
        profile.dots(
            distance[bands == band], error[bands == band], f"{style} small" if len(time) > 999 else style
        )
    profile.line(np.array([distance.min(), distance.max()]), np.zeros(2), "zero")
    return _figure("Model less market", "vol points", surface, scale) + _figure(
        "By expiry band", "", profile, _TERMS
    )


def term_structures(terms: pd.DataFrame) -> str:
    time = terms.time.to_numpy()
    levels = 100 * terms[["market_vol", "model_vol"]].to_numpy().T
    skews = -terms[["market_skew", "model_skew"]].to_numpy().T
    charts = (
        Chart(time, skews, (_YEARS, "−∂ vol / ∂ ln strike"), log=(True, not (skews <= 1e-3).any())),
        Chart(time, levels, (_YEARS, "Vol, %"), log=(True, False)),
    )
    for chart, (market, model) in zip(charts, (skews, levels), strict=True):
        chart.dots(time, market, "market")
        chart.line(time, model, "model")
    return _figure("Skew at the money", "", charts[0], _BOTH) + _figure(
        "Vol at the money", "", charts[1], _BOTH
    )


def forward_variance(fit: Fit) -> str:
    curve = fit.model._variance_curve
    if curve is None:
        return ""
    times, values = np.asarray(curve.times), np.asarray(curve.values)
    errors = np.broadcast_to(fit.standard_errors.get("forward_variance", np.nan), values.shape)
    low, high = (100 * np.sqrt(np.clip(values + sign * 2 * errors, 0, 4 * values.max())) for sign in (-1, 1))
    dense = np.union1d(times, np.geomspace(max(times[0], 1e-3), max(times[-1], 1e-3), 200))
    vols = 100 * np.sqrt(values)
    chart = Chart(times, np.r_[vols, low, high], ("Years", "√ξ, %"), log=(bool(times[0] > 0), False))
    chart.bars(times, low, high, "spread")
    chart.line(dense, 100 * np.sqrt(np.interp(dense, times, values)), "model")
    chart.dots(times, vols, "model")
    return _figure("Forward variance", "as a vol", chart, {"model": "curve", "spread": "two standard errors"})


def local_vol(fit: Fit) -> str:
    """A section with every row of a local vol across its knots, and the vol at the money over time."""
    if not isinstance(model := fit.local_vol or fit.model, LocalVol):
        return ""
    times, knots = model.times, model._table().knots
    log_strikes = np.linspace(knots[:, 0], knots[:, -1], 100).T
    market = fit.market._unchecked(dividends=None)  # the table is by moneyness, whatever the forward
    spots = np.asarray(market.forward(times))[:, None] * np.exp(np.pad(log_strikes, ((0, 0), (0, 1))))
    vols = 100 * np.asarray(model.local_vol(market, spots, times[:, None]))
    scaled = log_strikes / np.sqrt(times)[:, None]
    rows = Chart(scaled, vols, ("ln(spot / forward) / √years", "Local vol, %"), log=(False, True))
    for across, row, band in zip(scaled, vols, np.digitize(times, _TERM_EDGES), strict=True):
        rows.line(across, row[:-1], f"{list(_TERMS)[band]} thin")
    edges = np.repeat(np.append(times[0] / 2, times), 2)[1:-1]
    centre = Chart(edges, vols[:, -1], ("Years", "Local vol, %"), log=(True, False))
    centre.line(edges, np.repeat(vols[:, -1], 2), "model")
    figures = _figure("Up to each expiry", "flat beyond its ends", rows, _TERMS)
    return f'\n<h2>Local vol</h2>\n<div class="pair">{figures}{_figure("At the forward", "", centre)}</div>'


def leverage(fit: Fit) -> str:
    """A section with the leverage across the quotes of each expiry, and at the forward over time."""
    if not isinstance(fit.model, Leveraged):
        return ""
    table, lines = fit.model.leverage, []
    for _, quotes in expiries(fit):
        time, quoted = quotes.time.iloc[0], np.log(quotes.strike / quotes.forward)
        row = table.values[min(np.searchsorted(table.times, time), len(table.times) - 1)]
        across = np.linspace(quoted.min(), quoted.max(), 100)
        lines.append((across / np.sqrt(time), np.interp(across, table.log_moneyness, row), time))
    scaled, values, times = map(np.array, zip(*lines, strict=True))
    rows = Chart(scaled, values, ("ln(spot / forward) / √years", "Leverage"))
    for across, row, band in zip(scaled, values, np.digitize(times, _TERM_EDGES), strict=True):
        rows.line(across, row, f"{list(_TERMS)[band]} thin")
    central = np.array([np.interp(0, table.log_moneyness, row) for row in table.values])
    centre = Chart(table.times, central, ("Years", "Leverage"), log=(True, False))
    centre.line(table.times, central, "model")
    figures = _figure("At each expiry", "across its quotes", rows, _TERMS)
    return f'\n<h2>Leverage</h2>\n<div class="pair">{figures}{_figure("At the forward", "", centre)}</div>'


def losses(fit: Fit) -> str:
    if not len(fit.losses):
        return ""
    iterations, loss = np.arange(len(fit.losses)), 100 * fit.losses
    chart = Chart(np.r_[iterations, 5], loss, ("Iteration", "Vol points"), log=(False, True))
    chart.line(iterations, loss, "model")
    if len(loss) <= 60:
        chart.dots(iterations, loss, "model")
    return _figure("Loss history", "", chart)


def legend(entries: dict[str, str]) -> str:
    keys = "".join(f'<span><i class="{style}"></i>{escape(text)}</span>' for style, text in entries.items())
    return f'<div class="legend">{keys}</div>'


def _figure(title: str, aside: str, chart: Chart, entries: dict[str, str] | None = None) -> str:
    caption = f"<figcaption><b>{escape(title)}</b><span>{escape(aside)}</span></figcaption>"
    return f"<figure>{caption}{chart.svg(title)}{legend(entries) if entries else ''}</figure>"
