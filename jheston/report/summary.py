"""Fits and results in words and small tables, shared by the page, the plots and the command line."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jheston.calibration.fit import Fit
from jheston.models.leveraged import Leveraged, without_leverage
from jheston.results import Estimate

if TYPE_CHECKING:
    from jheston.desk.result import Risk
    from jheston.sensitivities import Greeks

_MODEL_NAMES = {"RoughHeston": "Rough Heston", "LocalVol": "Local vol"}
DESK_UNITS = {
    "price": "value",
    "delta": "delta, in units of the asset",
    "gamma": "gamma, delta per 1% of spot",
    "vega": "vega, per vol point",
    "theta": "theta, per calendar day",
    "rho": "rho, per 1% of rate",
}
_MOST_DIGITS = 7


def with_error(value: float, error: float, grouped: bool = False) -> tuple[str, str]:
    """The value to the second significant digit of its error, and that error.

    ``grouped`` suits a page: it marks thousands, and gives a near exact value no more digits than are read.
    """
    mark = "," * grouped
    if grouped and math.isfinite(value) and error < 10.0**-_MOST_DIGITS * abs(value):
        return f"{value:,.{max(_MOST_DIGITS - 1 - math.floor(math.log10(abs(value))), 0)}f}", f"{error:.1g}"
    if not (math.isfinite(value) and 0 < error < math.inf) or error < 1e-9 * abs(value) or error < 1e-11:
        return f"{value:.10g}", f"{error:.1g}"
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:{mark}.{decimals}f}", f"{error:{mark}.{decimals}f}"


def in_desk_units(greeks: "Greeks", spot: float) -> dict[str, tuple[float, float]]:
    """The value and the error of each of ``DESK_UNITS`` that was computed."""
    scales = {"gamma": spot / 100, "vega": 0.01, "theta": 1 / 365, "rho": 0.01}
    return {
        name: (float(each.value) * scales.get(name, 1), float(each.error) * scales.get(name, 1))
        for name, each in greeks.to_dict().items()
        if name in DESK_UNITS
    }


def without_tables(estimates: dict[str, Estimate]) -> dict[str, Estimate]:
    """All but the derivatives in a table of parameters, which are too many to read."""
    return {
        n: each for n, each in estimates.items() if not (n.startswith("model.") and np.ndim(each.value) > 1)
    }


def refusals(risk: "Risk") -> Iterator[str]:
    """A line for each reason why the book's results lack something."""
    refused = risk.total.refused | risk.refused
    for reason in dict.fromkeys(refused.values()):
        yield f"{', '.join(name for name, why in refused.items() if why == reason)}: {reason}"


def model_title(fit: Fit) -> str:
    name, parameters = type(without_leverage(fit.model)).__name__, fit.model.parameters()
    extras = ["a forward variance curve"] * ("forward_variance" in parameters)
    extras += ["jumps"] * ("jump_intensity" in parameters and name != "Bates")
    extras += ["leverage"] * isinstance(fit.model, Leveraged)
    return _MODEL_NAMES.get(name, name) + (" with " + " and ".join(extras) if extras else "")


def iterations(fit: Fit) -> str:
    """What follows "converged", or "not converged"."""
    if fit.model._has_forward_equation:
        return "in a search for each expiry"
    return f"after {max(len(fit.losses) - 1, 0)} iterations"


def noise_remark(fit: Fit) -> str:
    """For a fit whose vols were simulated on fresh paths, how exact its figures are."""
    if not fit.noise:
        return ""
    named = {"model_vol": "a vol", "rmse": "the RMSE"}
    parts = [
        f"{100 * fit.noise[name]:.2g} vol points for {text}"
        for name, text in named.items()
        if name in fit.noise
    ]
    if "inside_spread" in fit.noise:
        parts.append(f"{fit.noise['inside_spread']:.1%} for the share inside")
    return f"Repriced on fresh paths, with standard errors of {', '.join(parts)}."


def parameter_rows(fit: Fit) -> Iterator[tuple[str, str, str, str]]:
    """Name, value, standard error and remark. A curve or a table is left to its chart."""
    for name, value in fit.model.parameters().items():
        if name == "forward_variance":
            continue
        if np.ndim(value) == 2:
            size = "{} expiries by {} knots".format(*np.shape(value))
            yield name, f"{np.min(value):.3g} to {np.max(value):.3g}", "-", size
            continue
        error = fit.standard_errors.get(name, np.nan)
        side = fit.active_bounds.get(name)
        remark = "fixed" if name in fit.settings.fixed else f"at its {side} bound" if side else ""
        yield name, f"{float(value):.5g}", f"{error:.2g}" if np.isfinite(error) else "-", remark
    if isinstance(fit.model, Leveraged):
        values = fit.model.leverage.values
        yield "mixing", f"{float(fit.model.mixing):.5g}", "-", "times sigma"
        yield (
            "leverage",
            f"{values.min():.3g} to {values.max():.3g}",
            "-",
            "{} steps by {} knots".format(*values.shape),
        )
    for name, side in fit.active_bounds.items():
        if name == "forward_variance" or name not in fit.model.parameters():
            yield name, "", "", f"at its {side} bound"


def expiries(fit: Fit) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each expiry's label and quotes, by strike."""
    if fit.quotes.empty:
        raise ValueError("the fit holds no quotes to show; use one that calibrate made")
    groups = list(fit.quotes.sort_values(["time", "strike"]).groupby("time"))
    days = [pd.Timestamp(quotes.expiry.iloc[0]) for _, quotes in groups]
    for index, ((time, quotes), day) in enumerate(zip(groups, days, strict=True)):
        if day is pd.NaT:
            yield f"{time:.3g} years", quotes
        else:
            twin = "" if days.count(day) != 2 else " AM" if days.index(day) == index else " PM"
            yield f"{day:%Y-%m-%d}{twin}", quotes


def term_structure(fit: Fit) -> pd.DataFrame:
    """A row per expiry: its forward, discount and RMSE, and vol and skew at the money."""
    rows = []
    for label, quotes in expiries(fit):
        row: dict[str, Any] = {name: quotes[name].iloc[0] for name in ("time", "forward", "discount")}
        vols = quotes[["market_vol", "model_vol"]].to_numpy()
        row |= {"label": label, "quotes": len(quotes), "rmse": np.sqrt(np.mean(np.diff(vols) ** 2))}
        level, skew = _at_the_money(np.log(quotes.strike.to_numpy() / row["forward"]), vols, row["time"])
        rows.append(
            row
            | {"market_vol": level[0], "model_vol": level[1], "market_skew": skew[0], "model_skew": skew[1]}
        )
    return pd.DataFrame(rows)


def _at_the_money(log_strike: np.ndarray, vols: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
    """Level and slope from one local parabola, the same for market and model so that they compare."""
    if (
        len(np.unique(log_strike)) < 3
        or not log_strike.min() <= 0 <= log_strike.max()
        or np.isnan(vols).any()
    ):
        return np.full(2, np.nan), np.full(2, np.nan)
    width = max(0.4 * np.median(vols[:, 0]) * np.sqrt(time), np.unique(np.abs(log_strike))[:3][-1])
    weight = np.exp(-((log_strike / width) ** 2) / 4)[:, None]
    level, slope, _ = np.linalg.lstsq(np.vander(log_strike / width, 3, True) * weight, vols * weight)[0]
    return level, slope / width
