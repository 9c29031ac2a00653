"""A contract's sensitivity to the market's vols: its Greeks in the parameters, times their ``response``."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jheston.calibration.coordinates import join
from jheston.calibration.fit import Fit
from jheston.calibration.response import response_to_quotes
from jheston.contracts.base import Contract
from jheston.methods.base import Method
from jheston.models.base import Model
from jheston.results import Estimate
from jheston.sensitivities import Greeks

_EXPIRY_EDGES = (1 / 12, 0.25, 0.5, 1.0, 2.0)
_MONEYNESS_EDGES = (0.8, 0.9, 0.975, 1.025, 1.1)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class QuoteRisk:
    """The change in a price per unit of market vol, with the model refitted. Divide by 100 for a vol point.

    Every error is the pricing method's, carried through the calibration.

    Attributes:
        price: The price.
        total: The sensitivity to all the vols at once.
        quotes: A row per quote: ``expiry``, ``time``, ``strike``, ``forward``, ``sensitivity``, ``error``.
        buckets: Sums of sensitivities, with a row per band of time and a column per band of
            strike/forward. NaN where there is no quote.
        bucket_errors: The errors of those sums.
    """

    price: Estimate
    total: Estimate
    quotes: pd.DataFrame
    buckets: pd.DataFrame
    bucket_errors: pd.DataFrame


def quote_risk(
    fit: Fit,
    contract: Contract,
    method: Method | None = None,
    *,
    key: jax.Array | None = None,
    expiry_edges: Sequence[float] | None = None,
    moneyness_edges: Sequence[float] | None = None,
) -> QuoteRisk:
    """How a contract's price moves with each market vol that the model was fitted to.

    It is what bumping a quote's bid, ask and mid together and calibrating again would give, with the
    same settings and forwards. Fixed parameters and those on a bound stay where they are.

    Args:
        fit: From ``calibrate`` or ``load_fit``.
        contract: A single contract, priced as ``price`` would with ``method`` and ``key``.
        expiry_edges: The times, in years, between buckets. A bucket includes its upper edge.
        moneyness_edges: The same for strike/forward.
    """
    if not isinstance(fit, Fit):
        raise ValueError(f"fit is {fit!r:.80}; it must be a Fit, from calibrate or load_fit")
    if not isinstance(contract, Contract):
        raise ValueError(f"contract is {contract!r:.80}; it must be one of jheston's contracts")
    from jheston.pricing import greeks  # the simulation engine is slow to import, and a fit has no use for it

    found = greeks(fit.model, contract, fit.market, method, key=key, order=1)
    return risk_from_greeks(fit, found, expiry_edges=expiry_edges, moneyness_edges=moneyness_edges)


def risk_from_greeks(
    fit: Fit,
    found: Greeks,
    *,
    response: np.ndarray | None = None,
    expiry_edges: Sequence[float] | None = None,
    moneyness_edges: Sequence[float] | None = None,
) -> QuoteRisk:
    """``quote_risk`` from Greeks that were computed under the fit's model and market."""
    if np.ndim(found.price.value):
        raise ValueError(
            f"contract has prices of shape {np.shape(found.price.value)}; quote risk needs a single one"
        )
    quotes = fit.quotes
    rows, row_labels = _bands("expiry_edges", expiry_edges, _EXPIRY_EDGES, quotes["time"], "y")
    moneyness = 100 * quotes["strike"] / quotes["forward"]
    columns, column_labels = _bands("moneyness_edges", moneyness_edges, _MONEYNESS_EDGES, moneyness, "%")
    response = _on_kept(response_to_quotes(fit) if response is None else response, fit, found)
    by_bucket = np.zeros((len(row_labels), len(column_labels), response.shape[1]))
    np.add.at(by_bucket, (rows, columns), response)
    occupied = np.zeros(by_bucket.shape[:2], dtype=bool)
    occupied[rows, columns] = True
    labels = {
        "index": pd.Index(row_labels, name="time"),
        "columns": pd.Index(column_labels, name="strike/forward"),
    }
    buckets, bucket_errors = (
        pd.DataFrame(np.where(occupied, each, np.nan), **labels)
        for each in _combine(fit.model, found, by_bucket)
    )
    sensitivity, error = _combine(fit.model, found, response)
    total, total_error = _combine(fit.model, found, response.sum(axis=0))
    status = np.bitwise_or.reduce(
        np.concatenate([np.ravel(np.asarray(each.status)) for each in found.model.values()])
    )
    return QuoteRisk(
        price=found.price,
        total=Estimate(
            value=float(total),
            error=float(total_error),
            status=int(status),
            bias=_bias_of(fit.model, found, response.sum(axis=0)),
        ),
        quotes=quotes[["expiry", "time", "strike", "forward"]].assign(sensitivity=sensitivity, error=error),
        buckets=buckets,
        bucket_errors=bucket_errors,
    )


def _on_kept(response: np.ndarray, fit: Fit, found: Greeks) -> np.ndarray:
    """The columns of the parameters that have derivatives. A refused one matters only if quotes move it."""
    names = join(
        fit.model, {name: np.full(np.shape(value), name) for name, value in fit.model.parameters().items()}
    )
    for name in names[response.any(axis=0)]:
        if reason := found.refused.get(f"model.{name}"):
            raise ValueError(f"quote risk needs the derivative in {name}, unless the fit fixes it: {reason}")
    return response[:, np.isin(names, list(found.model))]


def _combine(model: Model, found: Greeks, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Linear combinations of the derivatives in the parameters, along the last axis, and their errors."""
    values = coefficients @ join(model, {name: each.value for name, each in found.model.items()})
    if found._model_noise is None:
        return values, np.abs(coefficients) @ join(
            model, {name: each.error for name, each in found.model.items()}
        )
    noise = {name: np.asarray(found._model_noise[name]) for name in found.model}
    draws = np.array(
        [join(model, dict(zip(noise, draw, strict=True))) for draw in zip(*noise.values(), strict=True)]
    )
    return values, np.linalg.norm(coefficients @ np.linalg.qr(draws).R.T, axis=-1)


def _bias_of(model: Model, found: Greeks, coefficients: np.ndarray) -> float | None:
    """The most that the parameters' biases can add up to."""
    biases = {name: each.bias for name, each in found.model.items()}
    if any(bias is None for bias in biases.values()):
        return None
    sizes = {
        name: np.broadcast_to(np.asarray(biases[name]), np.shape(each.value))
        for name, each in found.model.items()
    }
    return float(np.abs(coefficients) @ join(model, sizes))


def _bands(
    name: str, given: Any, default: Sequence[float], values: pd.Series, unit: str
) -> tuple[np.ndarray, list[str]]:
    """Each value's band, and the labels, of the bands that hold any."""
    try:
        edges = np.array(default if given is None else given, dtype=float)
    except (TypeError, ValueError):
        edges = np.array(np.nan)
    if edges.ndim != 1 or not (np.diff(edges, prepend=0) > 0).all():
        raise ValueError(f"{name} is {given!r}; it must be a list of increasing numbers above 0")
    edges = edges * (100 if unit == "%" else 1)
    marks = [f"{edge:.4g}" if unit == "%" else f"{edge:.3g}" for edge in edges]
    between = [f"{low}-{high}{unit}" for low, high in itertools.pairwise(marks)]
    labels = [f"<={marks[0]}{unit}", *between, f">{marks[-1]}{unit}"] if marks else ["all"]
    used, bands = np.unique(np.searchsorted(edges, values.to_numpy()), return_inverse=True)
    return bands, [labels[band] for band in used]
