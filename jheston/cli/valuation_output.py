"""How ``jheston price`` shows a valuation: as text, or as JSON."""

import math
from typing import Any

import numpy as np

from jheston.calibration.risk import QuoteRisk
from jheston.cli.console import say, say_table
from jheston.cli.valuation import Valuation
from jheston.contracts.exercise_result import ExerciseEstimate
from jheston.naming import kebab
from jheston.report.summary import model_title, with_error, without_tables
from jheston.results import Estimate, rows_of

_UNITS = {
    "delta": "per unit of spot",
    "vega": "per unit of today's vol",
    "theta": "per year",
    "rho": "per unit of interest rate",
}


def as_dict(valuation: Valuation) -> dict[str, Any]:
    content = plain_estimate(valuation.price) | {"method": kebab(type(valuation.method).__name__)}
    content |= _method_settings(valuation)
    if isinstance(valuation.price, ExerciseEstimate):
        content["upper_bound"] = plain_estimate(valuation.price.upper_bound)
        content["boundary"] = {name: plain(each) for name, each in vars(valuation.price.boundary).items()}
    if valuation.greeks:
        content["greeks"] = {name: plain_estimate(each) for name, each in valuation.greeks.items()}
    if valuation.risk:
        content["quote_risk"] = plain_quote_risk(valuation.risk)
    if valuation.check:
        content["check"] = {
            "strike": valuation.check.strike,
            "expiry": valuation.check.expiry,
            "simulated": plain_estimate(valuation.check.simulated),
            "fourier": plain_estimate(valuation.check.exact),
            "standard_errors": plain(valuation.check.standard_errors),
        }
    return content | {"refused": valuation.refused, "warnings": valuation.warnings}


def show(valuation: Valuation) -> None:
    settings = "".join(f", {name} {value}" for name, value in _method_settings(valuation).items())
    fit = valuation.fit
    say(f"{type(valuation.contract).__name__} under {model_title(fit)}, spot {fit.market.spot:.6g}")
    say(f"Method: {kebab(type(valuation.method).__name__)}{settings}\n")
    price = valuation.price
    bounds = {"upper bound": price.upper_bound} if isinstance(price, ExerciseEstimate) else {}
    show_greeks({"price": price} | bounds | valuation.greeks)
    for reason in dict.fromkeys(valuation.refused.values()):
        names = ", ".join(name for name, why in valuation.refused.items() if why == reason)
        say(f"\nRefused ({names}): {reason}")
    if valuation.check:
        simulated, expiry = valuation.check.simulated, valuation.check.expiry
        value, error = with_error(float(simulated.value), float(simulated.error))
        exact = with_error(float(valuation.check.exact.value), float(simulated.error))[0]
        say(f"\nDiscretisation check: a {expiry:.3g}-year call at the money, on the same paths")
        gap = abs(valuation.check.standard_errors)
        say(f"  simulated {value} +/- {error}, Fourier {exact}: {gap:.1f} standard errors apart")
    if valuation.risk:
        show_quote_risk(valuation.risk)


def _method_settings(valuation: Valuation) -> dict[str, Any]:
    known = vars(valuation.method)
    settings = {name: known[name] for name in ("paths", "steps", "rmse", "tolerance") if known.get(name)}
    settings |= {"scheme": kebab(type(known["scheme"]).__name__)} if known.get("scheme") is not None else {}
    return settings | ({"seed": valuation.seed} if known.keys() & {"paths", "rmse"} else {})


def show_greeks(estimates: dict[str, Estimate]) -> None:
    shown = without_tables(estimates)
    rows = [
        (
            label,
            *with_error(value, error),
            "-" if math.isnan(bias) else with_error(bias, error)[0],
            _UNITS.get(label, ""),
        )
        for label, value, error, bias, _ in rows_of(shown)
    ]
    say_table([("", "value", "error", "bias", ""), *rows], "<>>><")
    for name in estimates.keys() - shown.keys():
        say(f"  {name} is a table of {np.size(estimates[name].value):,} derivatives, which --json gives")


def plain_quote_risk(risk: QuoteRisk) -> dict[str, Any]:
    return {
        "total": plain_estimate(risk.total),
        "expiry_bands": list(risk.buckets.index),
        "moneyness_bands": list(risk.buckets.columns),
        "value": plain(risk.buckets),
        "error": plain(risk.bucket_errors),
    }


def show_quote_risk(risk: QuoteRisk) -> None:
    total, error = with_error(risk.total.value / 100, risk.total.error / 100)
    say("\nRisk to the quotes: the change in price per vol point, with the model refitted")
    values, errors = risk.buckets / 100, risk.bucket_errors / 100
    largest = float(np.abs(np.nan_to_num(values.to_numpy())).max())
    decimals = max(3 - math.floor(math.log10(largest)), 0) if largest else 0
    rows = [("time \\ strike/forward", *values.columns)]
    for label, row in values.iterrows():
        rows.append((label, *("-" if np.isnan(value) else f"{value:.{decimals}f}" for value in row)))
    say_table(rows, "<" + ">" * values.shape[1])
    say(f"  all quotes {total} +/- {error}; the largest error of a bucket is {errors.max().max():.2g}")


def plain_estimate(estimate: Estimate) -> dict[str, Any]:
    return {
        "value": plain(estimate.value),
        "error": plain(estimate.error),
        "bias": plain(_bias_of(estimate)),
    }


def _bias_of(estimate: Estimate) -> np.ndarray:
    return np.broadcast_to(
        np.nan if estimate.bias is None else np.asarray(estimate.bias), np.shape(estimate.value)
    )


def plain(values: Any) -> Any:
    """JSON's types, with null for what is not finite."""
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array, np.array(None)).tolist()
