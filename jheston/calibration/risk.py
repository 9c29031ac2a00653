"""A contract's sensitivity to the market's vols: its Greeks in the parameters, times their ``response``."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jheston.calibration.coordinates import join
from jheston.calibration.escrowed import driven_quotes
from jheston.calibration.fit import Fit
from jheston.calibration.response import response_to_quotes
from jheston.contracts.base import Contract
from jheston.market import Market
from jheston.methods.base import Method
from jheston.models.base import Model
from jheston.models.leveraged import Leveraged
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


class Position(NamedTuple):
    amount: float
    contract: Contract
    method: Method | None


class _Slopes(NamedTuple):
    """A price's derivatives in the columns of a response.

    Attributes:
        noise: Deviations along a first axis whose squares add up to the squared errors, if they are random.
    """

    values: np.ndarray
    errors: np.ndarray
    noise: np.ndarray | None
    biases: np.ndarray | None

    def combined(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Linear combinations along the last axis, and their errors."""
        if self.noise is None:
            return coefficients @ self.values, np.abs(coefficients) @ self.errors
        spread = coefficients @ np.linalg.qr(self.noise).R.T
        return coefficients @ self.values, np.linalg.norm(spread, axis=-1)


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
    edges = {"expiry_edges": expiry_edges, "moneyness_edges": moneyness_edges}
    return risk_from_greeks(
        fit, found, [Position(1.0, contract, method)], key, response=None, market=None, **edges
    )


def risk_from_greeks(
    fit: Fit,
    found: Greeks,
    positions: Sequence[Position] = (),
    key: Any = None,
    *,
    response: np.ndarray | None = None,
    market: Market | None = None,
    expiry_edges: Sequence[float] | None = None,
    moneyness_edges: Sequence[float] | None = None,
) -> QuoteRisk:
    """``quote_risk`` from Greeks that were computed under the fit's model, in its market or in ``market``.

    Under ``Leveraged``, the ``positions`` behind them are simulated again on ``key``, for their derivatives
    in the leverage.
    """
    if np.ndim(found.price.value):
        raise ValueError(
            f"contract has prices of shape {np.shape(found.price.value)}; quote risk needs a single one"
        )
    quotes = fit.quotes
    rows, row_labels = _bands("expiry_edges", expiry_edges, _EXPIRY_EDGES, quotes["time"], "y")
    moneyness = 100 * quotes["strike"] / quotes["forward"]
    columns, column_labels = _bands("moneyness_edges", moneyness_edges, _MONEYNESS_EDGES, moneyness, "%")
    response = response_to_quotes(fit) if response is None else response
    kept = _kept_columns(response, fit, found)
    if isinstance(fit.model, Leveraged):
        slopes = _through_leverage(fit, market or fit.market, positions, key)
    else:
        slopes, response = _slopes_of(fit.model, found), response[:, kept]
    by_bucket = np.zeros((len(row_labels), len(column_labels), response.shape[1]))
    np.add.at(by_bucket, (rows, columns), response)
    occupied = np.zeros(by_bucket.shape[:2], dtype=bool)
    occupied[rows, columns] = True
    labels = {
        "index": pd.Index(row_labels, name="time"),
        "columns": pd.Index(column_labels, name="strike/forward"),
    }
    buckets, bucket_errors = (
        pd.DataFrame(np.where(occupied, each, np.nan), **labels) for each in slopes.combined(by_bucket)
    )
    sensitivity, error = slopes.combined(response)
    total, total_error = slopes.combined(response.sum(axis=0))
    status = np.bitwise_or.reduce(
        np.concatenate([np.ravel(np.asarray(each.status)) for each in found.model.values()])
    )
    return QuoteRisk(
        price=found.price,
        total=Estimate(
            value=float(total),
            error=float(total_error),
            status=int(status),
            # The most that the parameters' biases can add up to.
            bias=None if slopes.biases is None else float(abs(response.sum(axis=0)) @ slopes.biases),
        ),
        quotes=quotes[["expiry", "time", "strike", "forward"]].assign(sensitivity=sensitivity, error=error),
        buckets=buckets,
        bucket_errors=bucket_errors,
    )


def _kept_columns(response: np.ndarray, fit: Fit, found: Greeks) -> np.ndarray:
    """The columns of the parameters that have derivatives. A refused one matters only if quotes move it."""
    names = join(
        fit.model, {name: np.full(np.shape(value), name) for name, value in fit.model.parameters().items()}
    )
    for name in names[response[:, : len(names)].any(axis=0)]:
        if reason := found.refused.get(f"model.{name}"):
            raise ValueError(f"quote risk needs the derivative in {name}, unless the fit fixes it: {reason}")
    return np.isin(names, list(found.model))


def _slopes_of(model: Model, found: Greeks) -> _Slopes:
    def joined(field: str) -> np.ndarray:
        parts = {
            n: np.broadcast_to(getattr(each, field), np.shape(each.value)) for n, each in found.model.items()
        }
        return join(model, parts)

    noise = None
    if found._model_noise is not None:
        draws = zip(*(np.asarray(found._model_noise[name]) for name in found.model), strict=True)
        noise = np.array([join(model, dict(zip(found.model, draw, strict=True))) for draw in draws])
    unknown = any(each.bias is None for each in found.model.values())
    return _Slopes(joined("value"), joined("error"), noise, None if unknown else joined("bias"))


def _through_leverage(fit: Fit, market: Market, positions: Sequence[Position], key: Any) -> _Slopes:
    from jheston.calibration.leverage_risk import slopes_by_group  # the simulation engine is slow to import

    fit = dataclasses.replace(fit, quotes=driven_quotes(fit.quotes, fit.market), market=market)
    groups = slopes_by_group(fit, positions, key)
    noise = (groups - groups.mean(0)) / np.sqrt(len(groups) * (len(groups) - 1))
    return _Slopes(groups.mean(0), np.linalg.norm(noise, axis=0), noise, None)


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
