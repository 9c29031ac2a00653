"""Known prices and first-order Greeks, each with an error of its own. None comes from simulation."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import jheston as jh
from benchmarks.sweep.displaced import known_from
from jheston.models.base import Model

# By the names of ``Greeks.to_dict``: the value and its error.
Known = dict[str, tuple[np.ndarray, np.ndarray]]
# (model, market, years elapsed, fineness) -> a price
Formula = Callable[[Model, jh.Market, float, int], float]

# Every strip of digitals is padded to this length, so that all share their compiled code.
_STRIP = 5


class Bumps(NamedTuple):
    """The widest shifts. That of the parameters and of the vol is relative."""

    spot: float
    time: float
    relative: float = 4e-3
    rate: float = 4e-4


def by_fourier(model: Model, contract: jh.Call, market: jh.Market) -> Known:
    if isinstance(model, jh.Leveraged):
        return known_from(by_fourier, model, contract, market)
    with warnings.catch_warnings():
        # A missed tolerance is in the errors.
        warnings.simplefilter("ignore", jh.AccuracyWarning)
        greeks = jh.greeks(model, contract, market, order=1).to_dict()
    return {name: (np.asarray(each.value), np.asarray(each.error)) for name, each in greeks.items()}


def digitals(model: Model, market: jh.Market, amounts: list, strikes: list, expiries: list) -> Known:
    """A strip of digital calls."""
    strikes, expiries = (np.resize(each, _STRIP) for each in (strikes, expiries))
    amounts = np.pad(amounts, (0, _STRIP - len(amounts)))
    each = by_fourier(model, jh.DigitalCall(strike=strikes, expiry=expiries), market)
    return {name: (amounts @ value, abs(amounts) @ error) for name, (value, error) in each.items()}


def added(first: Known, second: Known) -> Known:
    return {
        name: (value + second[name][0], error + second[name][1]) for name, (value, error) in first.items()
    }


def by_differences(formula: Formula, model: Model, market: jh.Market, bumps: Bumps) -> Known:
    """Central differences at finenesses 1, 2 and 4, with the bumps and any grid shrinking together.

    They are extrapolated as of second order. The error is the change from the coarser extrapolation,
    which is also what remains if the order is only the first. A price that still moves by 0.1%, and has
    hardly slowed, is on grids too coarse for that to hold, so then nothing is known. So is one that moves by
    1% at less than first order.
    """
    levels = [central_differences(formula, model, market, bumps, fineness) for fineness in (1, 2, 4)]
    first, second = abs(np.diff([level["price"] for level in levels]))
    size = abs(levels[-1]["price"])
    if second > min(max(first / 1.5, 1e-3 * size), max(first / 2, 1e-2 * size)):
        return {}
    known = {}
    for name in levels[0]:
        coarse, middle, fine = (np.asarray(level[name]) for level in levels)
        value, rougher = fine + (fine - middle) / 3, middle + (middle - coarse) / 3
        known[name] = value, np.maximum(abs(value - rougher), abs(fine - middle) / 10)
    return known


def central_differences(
    formula: Formula, model: Model, market: jh.Market, bumps: Bumps, fineness: int
) -> dict:
    def price(model: Model = model, market: jh.Market = market, elapsed: float = 0.0) -> float:
        return float(formula(model, market, elapsed, fineness))

    def slope(shifted: Callable[[float], float], bump: float) -> float:
        return (shifted(bump / fineness) - shifted(-bump / fineness)) / (2 * bump / fineness)

    def in_parameter(name: str, value: np.ndarray) -> np.ndarray:
        slopes = [
            slope(
                lambda shift, unit=unit: price(model.with_parameters({name: value + shift * unit})),
                min(bumps.relative * (abs(entry) or 1), (1 - abs(entry)) / 2 if name == "rho" else np.inf),
            )
            for entry, unit in zip(value.flat, np.eye(value.size).reshape(-1, *value.shape), strict=True)
        ]
        return np.reshape(slopes, value.shape)

    parameters = {name: np.asarray(value) for name, value in model.parameters().items()}
    found = {f"model.{name}": in_parameter(name, value) for name, value in parameters.items()}
    today = "v0" if "v0" in parameters else "forward_variance"
    return found | {
        "price": price(),
        "delta": slope(lambda shift: price(market=market.replace(spot=market.spot + shift)), bumps.spot),
        "vega": np.sum(2 * np.sqrt(parameters[today]) * found[f"model.{today}"]),
        "theta": slope(lambda shift: price(elapsed=shift), bumps.time),
        "rho": slope(lambda shift: price(market=market._shift_rate(shift)), bumps.rate),
    }
