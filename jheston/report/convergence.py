"""The usual plots of a multilevel run (Giles, 2015)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jheston.methods.multilevel import MultilevelEstimate

_CORRECTION, _PAYOFF = "#e0590f", "#1f5fae"


def convergence(result: MultilevelEstimate | Sequence[MultilevelEstimate]) -> Figure:
    """Variance, mean, telescoping check, kurtosis, samples and cost, against the steps of each level.

    For an array of prices it shows the one with the largest standard error. For a list of runs at several
    accuracies it shows the levels of the most accurate, the samples of each, and the cost against the error.
    """
    runs: list[Any] = list(result) if isinstance(result, list | tuple) else [result]
    if not runs or not all(isinstance(run, MultilevelEstimate) for run in runs):
        raise ValueError(
            f"convergence: result is {result!r}; it must be what jh.price returns for Multilevel, "
            "or a list of such"
        )
    runs.sort(key=lambda run: -np.max(run.error))
    best = runs[-1]._unchecked(levels=runs[-1].levels._hardest())
    table = best.levels
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    variance, mean, check, kurtosis, samples, cost = figure.subplots(2, 3).ravel()

    for axes, alone, corrections in (
        (variance, table.fine_variance, table.variance),
        (mean, abs(table.fine_mean), abs(table.mean)),
    ):
        axes.plot(table.steps, alone, "o-", color=_PAYOFF, label="payoff")
        axes.plot(table.steps[1:], corrections[1:], "s--", color=_CORRECTION, label="correction")
        axes.legend(frameon=False, fontsize="small")
    check.plot(table.steps[1:], table.check[1:], "s--", color=_CORRECTION)
    check.axhline(1, color="grey", linewidth=1)
    kurtosis.plot(table.steps, table.kurtosis, "s--", color=_CORRECTION)
    for run in runs:
        samples.plot(run.levels.steps, run.levels.samples, "o-", label=f"error {np.max(run.error):.2g}")
    samples.legend(frameon=False, fontsize="small")

    _label(variance, table.steps, f"Variance, β = {best.beta:.2f}")
    _label(mean, table.steps, f"Size of the mean, α = {best.alpha:.2f}")
    _label(check, table.steps, "Telescoping check, which must stay below 1", logarithmic=False)
    _label(kurtosis, table.steps, "Kurtosis", logarithmic=False)
    _label(samples, table.steps, "Samples")
    if len(runs) == 1:
        cost.plot(table.steps, table.samples * table.cost, "o-", color=_PAYOFF)
        _label(cost, table.steps, f"Path-steps, γ = {best.gamma:.2f}")
    else:
        _cost_against_error(cost, runs)
    return figure


def _label(axes: Any, steps: np.ndarray, title: str, logarithmic: bool = True) -> None:
    axes.set_xscale("log")
    axes.set_xticks(steps, [f"{each:.0f}" for each in steps])
    axes.set_xticks([], minor=True)
    if logarithmic and any((np.asarray(line.get_ydata()) > 0).any() for line in axes.lines):
        axes.set_yscale("log", nonpositive="mask")
    else:
        axes.set_ylim(bottom=0)
    axes.set_xlabel("Steps")
    axes.set_title(title, fontsize="medium")
    axes.grid(color="#e5e8ee")


def _cost_against_error(axes: Any, runs: list[MultilevelEstimate]) -> None:
    """Beside it, the cost of the same standard error from the finest grid alone."""
    errors = np.array([np.max(run.error) for run in runs])
    alone = [
        np.max(run.levels.fine_variance[-1]) * run.levels.steps[-1] / np.max(run.standard_error) ** 2
        for run in runs
    ]
    axes.loglog(errors, errors**2 * alone, "o-", color=_PAYOFF, label="finest grid alone")
    axes.loglog(errors, errors**2 * [run.cost for run in runs], "s--", color=_CORRECTION, label="multilevel")
    axes.legend(frameon=False, fontsize="small")
    axes.set_xticks(errors, [f"{each:.2g}" for each in errors])
    axes.set_xticks([], minor=True)
    axes.set_xlabel("Error")
    axes.set_title("Path-steps × error²", fontsize="medium")
    axes.grid(color="#e5e8ee")
