"""The directions in which Greeks are taken, and the autodiff that takes them, for any method."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.market import Market
from jheston.models.base import Model
from jheston.record import Real, Record, static
from jheston.results import Estimate

_MARKET_GREEKS = ("delta", "vega", "theta", "rho")
SECOND_ORDER = ("gamma", "vanna", "volga")

# (model, market, years elapsed) -> a tuple of arrays of prices
Valuation = Callable[[Model, Market, Real], tuple[jax.Array, ...]]
# Arrays by name: "price", each Greek, and "model", which is a dictionary by parameter.
Derivatives = dict[str, Any]


class Greeks(Record):
    """A price and its derivatives, each an ``Estimate`` with ``value`` and ``error``.

    A derivative in a list of numbers (several spots, a curve's values) has that list's axes last.
    Reading a second derivative that was not computed raises ``ValueError`` with the reason.

    Attributes:
        price: The price.
        delta: ∂/∂spot.
        vega: ∂/∂√v0, per unit of volatility. For a forward variance curve, a parallel shift of its root.
        theta: The change per year as every date draws nearer, with the model and the curves held.
        rho: A parallel shift of the interest rate, per unit. The correlation's is ``model["rho"]``.
        model: The derivative in each model parameter, by name.
    """

    price: Estimate
    delta: Estimate
    vega: Estimate
    theta: Estimate
    rho: Estimate
    model: dict[str, Estimate]
    _second: dict[str, Estimate]
    _refusal: str = static(default="")

    @property
    def gamma(self) -> Estimate:
        """∂²/∂spot²."""
        return self._second_order("gamma")

    @property
    def vanna(self) -> Estimate:
        """The derivative of delta in vega's direction."""
        return self._second_order("vanna")

    @property
    def volga(self) -> Estimate:
        """The derivative of vega in its own direction."""
        return self._second_order("volga")

    def as_dict(self) -> dict[str, Estimate]:
        """Everything that was computed, by name. Model parameters appear as ``model.v0`` and so on."""
        known = {name: getattr(self, name) for name in ("price", *_MARKET_GREEKS)} | self._second
        order = ("price", "delta", "gamma", "vega", "theta", "rho", "vanna", "volga")
        model = {f"model.{name}": estimate for name, estimate in self.model.items()}
        return {name: known[name] for name in order if name in known} | model

    def _second_order(self, name: str) -> Estimate:
        if name not in self._second:
            raise ValueError(f"{name} was not computed: {self._refusal or 'ask for order=2'}")
        return self._second[name]


class _Shift(NamedTuple):
    spot: jax.Array
    vol: jax.Array
    elapsed: jax.Array
    rate: jax.Array
    parameters: dict[str, jax.Array]


def differentiate(
    valuation: Valuation, model: Model, market: Market, second_order: tuple[str, ...] = ()
) -> tuple[Derivatives, ...]:
    """Each output of ``valuation`` with its first derivatives, and the second ones that are named."""
    zero = jnp.zeros(())
    zeros = {name: jnp.zeros(np.shape(value)) for name, value in model.parameters().items()}
    origin = _Shift(jnp.zeros(np.shape(market.spot)), zero, zero, zero, zeros)

    def shifted(**changes: Any) -> tuple[jax.Array, ...]:
        # Only the named inputs are touched, so that the others carry no tangents through the paths.
        moved, quoted = model, market
        if "parameters" in changes:
            moved = moved._with_parameters(jax.tree.map(jnp.add, model.parameters(), changes["parameters"]))
        if "vol" in changes:
            moved = moved._shift_vol(changes["vol"])
        if "spot" in changes:
            quoted = quoted._unchecked(spot=market.spot + changes["spot"])
        if "rate" in changes:
            quoted = quoted._shift_rate(changes["rate"])
        return valuation(moved, quoted, changes.get("elapsed", 0.0))

    prices, slopes = _value_and_jacobian(lambda shift: shifted(**shift._asdict()), origin)
    results: tuple[Derivatives, ...] = tuple(
        {"price": price, **dict(zip(_MARKET_GREEKS, slope[:4], strict=True)), "model": slope.parameters}
        for price, slope in zip(prices, slopes, strict=True)
    )
    for name, curvatures in _second_derivatives(shifted, origin, second_order).items():
        for result, curvature in zip(results, curvatures, strict=True):
            result[name] = curvature
    return results


def _value_and_jacobian(function: Callable[[_Shift], Any], origin: _Shift) -> tuple[Any, Any]:
    traced = jax.jit(lambda shift: (function(shift),) * 2)
    outputs = sum(price.size for price in traced.eval_shape(origin)[0])
    inputs = sum(leaf.size for leaf in jax.tree.leaves(origin))
    # A reverse pass costs about as much as two forward directions.
    jacobian = jax.jacrev if 2 * outputs <= inputs else jax.jacfwd
    slopes, prices = jacobian(traced, has_aux=True)(origin)
    return prices, slopes


def _second_derivatives(
    shifted: Callable[..., Any], origin: _Shift, names: tuple[str, ...]
) -> dict[str, Any]:
    def along_vol(function: Callable[[jax.Array], Any]) -> Callable[[jax.Array], Any]:
        return lambda vol: jax.jvp(function, (vol,), (jnp.ones_like(vol),))[1]

    def delta(spot: jax.Array, **fixed: jax.Array) -> Any:
        return jax.jacfwd(lambda moved: shifted(spot=moved, **fixed))(spot)

    def first_derivatives(vol: jax.Array) -> dict[str, Any]:
        found = {"vanna": delta(origin.spot, vol=vol)} if "vanna" in names else {}
        return found | ({"volga": along_vol(lambda v: shifted(vol=v))(vol)} if "volga" in names else {})

    curvatures = along_vol(first_derivatives)(origin.vol)
    return curvatures | ({"gamma": jax.jacfwd(delta)(origin.spot)} if "gamma" in names else {})


def assemble(estimates: Derivatives, refusal: str = "") -> Greeks:
    """``Greeks`` from the output of ``differentiate``, once each array has become an ``Estimate``."""
    first = {name: estimate for name, estimate in estimates.items() if name not in SECOND_ORDER}
    second = {name: estimates[name] for name in SECOND_ORDER if name in estimates}
    return Greeks(**first, _second=second, _refusal=refusal)
