"""The ``ForwardEquation`` method: calls, puts, digitals and the density under a local vol."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jheston.compiling import is_traced, stage
from jheston.configuration import float64_is_on
from jheston.contracts.base import Contract
from jheston.contracts.european import Call, DigitalCall, European
from jheston.market import Market
from jheston.methods.base import Contracts, Method
from jheston.methods.fourier.european import Terms, after, finish, status, terms
from jheston.models.base import Model
from jheston.models.local_vol import LocalVol
from jheston.numerics.forward_equation import DENSITY, DIGITAL, OPTION
from jheston.numerics.vol_table import Run, VolTable, europeans, with_errors
from jheston.record import Real, array_module, concrete, positive_setting, static
from jheston.results import Estimate, Status
from jheston.sensitivities import SECOND_ORDER, Greeks, assemble, differentiate_stages

_REFINEMENTS = (1, 2, 4, 8)
_TOLERANCES = {OPTION: 1e-5, DIGITAL: 1e-3, DENSITY: 1e-2}
_SINGLE_PRECISION_LEEWAY = 30


class ForwardEquation(Method):
    """Dupire's equation by finite differences, for calls, puts and digitals under ``LocalVol``.

    ``.error`` is twice the larger change on two coarser grids.

    Attributes:
        tolerance: The error allowed in a price, as a share of the spot, or of the 1 that a digital pays.
            The default is 1e-5, or 1e-3 for a digital. Outside ``jit`` the grid is refined up to eight
            times to meet it. A miss sets ``Status.TOLERANCE_MISSED``.
    """

    tolerance: float | None = static(default=None)

    def _check_structure(self) -> None:
        if self.tolerance is not None:
            self.__dict__["tolerance"] = positive_setting("ForwardEquation", "tolerance", self.tolerance)

    def compute_prices(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None
    ) -> tuple[Estimate, ...]:
        table, market = checked_model(model, market)._table(), market._padded()
        return tuple(self._price(table, _european(each), market)[0] for each in contracts)

    def compute_greeks(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None, order: int
    ) -> tuple[Greeks, ...]:
        local, market = checked_model(model, market), market._padded()

        def greeks(contract: European) -> Greeks:
            price, refinement = self._price(local._table(), contract, market)
            return assemble(_derivatives(local, contract, market, order, refinement) | {"price": price})

        return tuple(greeks(_european(each)) for each in contracts)

    def _density(self, model: Model, market: Market, points: Real, time: Real) -> Estimate:
        """The tolerance applies to the density of ln S, relative to it where it is above 1."""
        table = checked_model(model, market)._table()
        forward = market.forward(time)
        ratio = jnp.where(points > 0, points / forward, 1)

        def attempt(refinement: int) -> Estimate:
            found = europeans(table, time, jnp.log(ratio), DENSITY, refinement)
            value, error = (jnp.where(points > 0, each, 0) / forward for each in found)
            allowed = self._tolerance(DENSITY) * jnp.maximum(value, 1 / (ratio * forward))
            floored = value - jax.lax.stop_gradient(jnp.minimum(value, 0))
            flags = status(value, error, allowed)
            return Estimate(value=floored, error=error, status=flags, clipped=jnp.sum(value < 0))

        return _refined(attempt)[0]

    def _price(self, table: VolTable, contract: European, market: Market) -> tuple[Estimate, int]:
        found, quantity = _terms(contract, market), _quantity(contract)
        allowed = self._tolerance(quantity) * (1.0 if contract._digital else market.spot)
        time, shape = _running(contract.expiry), np.shape(found.unit)
        rank = np.arange(np.prod(shape, dtype=int)).reshape(shape)

        def attempt(refinement: int) -> Estimate:
            results = europeans(table, time, found.log_strike, quantity, refinement)
            flat = (array_module(each).broadcast_to(each, shape).ravel() for each in results)
            return finish(found, allowed, rank, *flat, digital=contract._digital)

        return _refined(attempt)

    def _tolerance(self, quantity: int) -> float:
        return self.tolerance or _TOLERANCES[quantity] * (1 if float64_is_on() else _SINGLE_PRECISION_LEEWAY)


def checked_model(model: Model, market: Market) -> LocalVol:
    """The model, once it and the market are known to suit the method."""
    if not isinstance(model, LocalVol) or model.factors():
        raise ValueError(
            f"ForwardEquation: model is {type(model).__name__}; it must be a LocalVol with no factors. "
            "Use Fourier or MonteCarlo(paths=...)"
        )
    if any(np.ndim(value) for value in vars(market).values()):
        raise ValueError("ForwardEquation: the market has several assets; give it one")
    return model


def _european(contract: Contract) -> European:
    # A subclass with a payoff of its own would get its parent's price.
    if not isinstance(contract, European) or type(contract).payoff is not European.payoff:
        raise ValueError(
            f"ForwardEquation prices calls, puts and digitals, not {type(contract).__name__}; "
            "use MonteCarlo(paths=...) with a key"
        )
    return contract


def _quantity(contract: European) -> int:
    return DIGITAL if contract._digital else OPTION


def _running(expiry: Real) -> Real:
    """Expired entries borrow a time, of which ``Terms.unit`` leaves no trace."""
    return array_module(expiry).where(expiry > 0, expiry, 1.0)


def _refined(attempt: Callable[[int], Estimate]) -> tuple[Estimate, int]:
    """Go on to finer grids while a miss is visible. In float32 they would only add rounding."""
    for refinement in _REFINEMENTS if float64_is_on() else _REFINEMENTS[:1]:
        estimate = attempt(refinement)
        flags = concrete(estimate.status)
        if flags is None or not flags & Status.TOLERANCE_MISSED:
            break
    return estimate, refinement


@stage("the strikes and expiries")
def _terms(contract: European, market: Market) -> Terms:
    return Terms(*jnp.broadcast_arrays(*terms(contract, market)))


def _derivatives(model: LocalVol, contract: European, market: Market, order: int, refinement: int) -> Any:
    """Each entry takes a reverse pass of its own, as there are far more vols than entries."""
    past = 0.0 if contract.past_fixings is None else contract.past_fixings[0]
    columns = contract.strike, contract.expiry, contract._payday, past, contract._side
    xp = array_module(*columns)
    stacked = xp.stack(xp.broadcast_arrays(*columns), axis=-1).astype(float)
    entries, table = stacked.reshape(-1, len(columns)), model._table().padded()
    of_entry = functools.partial(
        _of_entry, table, market, digital=contract._digital, order=order, refinement=refinement
    )
    if is_traced((table, entries, market)) or not len(entries):
        found = jax.lax.map(of_entry, entries)
    else:
        distinct, places = np.unique(entries, axis=0, return_inverse=True)
        found = jax.tree.map(lambda *each: np.stack(each)[places.ravel()], *map(of_entry, distinct))
    slopes, errors = (each[:, : len(model.times)] for each in found["model"]["vols"])
    # One knot's error changes sign from grid to grid, so each takes the largest of its row.
    found["model"]["vols"] = slopes, errors.max(-1, keepdims=True) + np.zeros(errors.shape)

    def estimate(pair: tuple[Real, Real]) -> Estimate:
        value, error = (each.reshape(stacked.shape[:-1] + each.shape[1:]) for each in pair)
        broken = ~array_module(value).isfinite(value).all()
        return Estimate(value=value, error=error, status=int(Status.NOT_FINITE) * broken)

    return jax.device_put(jax.tree.map(estimate, found, is_leaf=lambda node: isinstance(node, tuple)))


@stage("Greeks by the forward equation")
def _of_entry(
    table: VolTable, market: Market, entry: jax.Array, *, digital: bool, order: int, refinement: int
) -> Any:
    """The value and the error of each derivative of one price."""
    strike, expiry, payment, past, sign = entry
    contract = (DigitalCall if digital else Call)(strike=1.0, expiry=1.0)._unchecked(
        strike=strike, expiry=expiry, payment=payment, past_fixings=past[None], _padded_sign=sign
    )
    time = _running(expiry)[None]
    # It carries only the vols, for ``differentiate_stages`` to move.
    model = LocalVol(times=[1.0], log_moneyness=[0.0], vols=[[1.0]])._unchecked(vols=table.vols)

    def work(run: Run) -> Any:
        def walk(moved: Any, elapsed: Real) -> jax.Array:
            return run.solve(table._replace(vols=moved.vols), time - elapsed)

        def pay(prices: jax.Array, quoted: Market, elapsed: Real) -> tuple[tuple[jax.Array], None]:
            later = terms(after(contract, elapsed), quoted._nearer(elapsed))
            value = run.read(prices, 0, later.log_strike, _quantity(contract))
            return (later.unit * value + later.intrinsic,), None

        return differentiate_stages(walk, pay, model, market, SECOND_ORDER if order == 2 else ())[0][0]

    return with_errors(work, table, time, refinement)
