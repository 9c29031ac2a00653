"""Figures of a fit, of a contract's risk to its quotes, and of an exercise boundary."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from jheston.calibration.fit import Fit
from jheston.calibration.risk import QuoteRisk
from jheston.contracts.exercise_result import ExerciseEstimate
from jheston.report.summary import expiries, model_title


def smiles(fit: Fit, *, panels: int | None = 12) -> Figure:
    """The model's smile against bid, ask and mid, for ``panels`` evenly chosen expiries (None for all)."""
    if panels is not None and not (isinstance(panels, int) and panels >= 1):
        raise ValueError(f"smiles: panels is {panels!r}; it must be None or a whole number, at least 1")
    every = list(expiries(fit))
    count = min(panels or len(every), len(every))
    columns = min(count, 4)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(3.1 * columns, 5), 2.4 * rows + 0.9), layout="constrained")
    for place, index in enumerate(np.linspace(0, len(every) - 1, count).round().astype(int), 1):
        label, quotes = every[index]
        axes, strike = figure.add_subplot(rows, columns, place), 100 * quotes.strike / quotes.forward
        axes.vlines(
            strike, 100 * quotes.bid_vol, 100 * quotes.ask_vol, color="#a3c3ea", lw=2, label="bid to ask"
        )
        axes.plot(strike, 100 * quotes.market_vol, ".", color="#1f5fae", markersize=3, label="mid")
        axes.plot(strike, 100 * quotes.model_vol, color="#e0590f", linewidth=1.3, label="model")
        axes.set_title(label, fontsize="medium")
        axes.grid(color="#e5e8ee")
        axes.set_axisbelow(True)
    figure.axes[0].legend(frameon=False, fontsize="small")
    figure.suptitle(f"{model_title(fit)}: RMSE {100 * fit.rmse:.3f} vol points")
    figure.supxlabel("Strike, % of forward", fontsize="medium")
    figure.supylabel("Implied vol, %", fontsize="medium")
    return figure


def quote_risk(risk: QuoteRisk) -> Figure:
    """A heat map of the change in price per vol point, by expiry and strike."""
    values, errors = risk.buckets.to_numpy() / 100, risk.bucket_errors.to_numpy() / 100
    rows, columns = values.shape
    reach = float(np.abs(np.nan_to_num(values)).max()) or 1.0
    figure = Figure(figsize=(max(1.15 * columns + 2.6, 6.5), 0.6 * rows + 1.7), layout="constrained")
    axes = figure.add_subplot()
    colours = colormaps["RdBu_r"].with_extremes(bad="#c9ccd1")
    image = axes.imshow(values, cmap=colours, vmin=-reach, vmax=reach, aspect="auto")
    for (row, column), value in np.ndenumerate(values):
        if np.isfinite(value):
            ink = "white" if abs(value) > 0.6 * reach else "black"
            text = f"{value:.3g}\n±{errors[row, column]:.1g}"
            axes.text(column, row, text, ha="center", va="center", color=ink, fontsize="small")
    axes.set_xticks(range(columns), risk.buckets.columns, fontsize="small")
    axes.set_yticks(range(rows), risk.buckets.index, fontsize="small")
    axes.set(xlabel="Strike / forward", ylabel="Time to expiry")
    axes.set_title(f"Risk to the quotes: {risk.total.value / 100:.4g} per vol point in all")
    figure.colorbar(image, label="Price change per vol point")
    return figure


def exercise_boundary(price: ExerciseEstimate) -> Figure:
    """The spot at which an ``American`` or a ``Bermudan`` is exercised, by date and by the vol to come."""
    if not isinstance(price, ExerciseEstimate):
        raise ValueError(
            f"exercise_boundary: price is {price!r:.80}; it must be an American's or a Bermudan's"
        )
    times, vols, levels = (np.asarray(getattr(price.boundary, name)) for name in ("times", "vols", "levels"))
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes, dates = figure.add_subplot(), np.broadcast_to(times[:, None], levels.shape)
    points = axes.scatter(dates, levels, c=100 * vols, s=14, cmap="viridis")
    axes.set(xlabel="Years", ylabel="Spot", title="Exercise boundary")
    axes.grid(color="#e5e8ee")
    axes.set_axisbelow(True)
    figure.colorbar(points, label="Vol expected to expiry, %")
    return figure
