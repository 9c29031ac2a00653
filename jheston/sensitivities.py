"""The directions in which Greeks are taken, and the autodiff that takes them, for any method."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.market import Market
from jheston.models.base import Model
from jheston.numerics.expansions import expand_at_zero, taylor
from jheston.record import Real, Record, static
from jheston.results import Estimate, Row, rows_of

if TYPE_CHECKING:
    import pandas as pd

_MARKET_GREEKS = ("delta", "vega", "theta", "rho")
SECOND_ORDER = ("gamma", "vanna", "volga")

# (model, market, years elapsed) -> a tuple of arrays of prices
Valuation = Callable[[Model, Market, Real], tuple[jax.Array, ...]]
# Arrays by name: "price", each Greek, and "model", which is a dictionary by parameter.
Derivatives = dict[str, Any]


class Greeks(Record):
    """A price and its derivatives, each an ``Estimate`` with ``value`` and ``error``.

    A derivative in a list of numbers (several spots, a curve's values) has that list's axes last.
    Reading a Greek that was refused, or not computed, raises ``ValueError`` with the reason.

    Attributes:
        price: The price.
        delta: ∂/∂spot.
        vega: ∂/∂√v0, per unit of volatility. For a forward variance curve, a parallel shift of its root,
            and for a local vol one of its table.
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
    # (name, reason), with the names of ``to_dict``.
    _refusals: tuple[tuple[str, str], ...] = static(default=())
    # Per parameter, deviations along a first axis whose squares add up to the squared error. They give
    # the error of any combination of parameters.
    _model_noise: dict[str, Real] | None = None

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

    @property
    def refused(self) -> dict[str, str]:
        """The reason for each Greek that was refused, by its name in ``to_dict``."""
        return dict(self._refusals)

    def to_dict(self) -> dict[str, Estimate]:
        """Everything that was computed, by name. Model parameters appear as ``model.v0`` and so on."""
        known = vars(self) | self._second
        order = ("price", "delta", "gamma", "vega", "theta", "rho", "vanna", "volga")
        model = {f"model.{name}": estimate for name, estimate in self.model.items()}
        return {name: known[name] for name in order if known.get(name) is not None} | model

    def to_frame(self) -> "pd.DataFrame":
        """The same as a table, with the columns ``value``, ``error``, ``bias`` and ``status``.

        An array has a row for each entry, as in ``delta[0]``. A bias that was not estimated is NaN.
        """
        import pandas as pd  # pricing has no other use for it, and it is slow to import

        return pd.DataFrame(self._rows(), columns=["name", "value", "error", "bias", "status"]).set_index(
            "name"
        )

    def _rows(self) -> Iterator[Row]:
        return rows_of(self.to_dict())

    def __getattribute__(self, name: str) -> Any:
        value = object.__getattribute__(self, name)
        if name in _MARKET_GREEKS and name in self.refused:
            raise _not_computed(name, self.refused[name])
        if name == "model" and any(each.startswith("model.") for each in self.refused):
            return _KeptParameters(value, self.refused)
        return value

    def __repr__(self) -> str:
        return f"Greeks({', '.join(f'{name}={each!r}' for name, each in self.to_dict().items())})"

    def _second_order(self, name: str) -> Estimate:
        if name not in self._second:
            raise _not_computed(name, self.refused.get(name, "ask for order=2"))
        return self._second[name]

    def _changed(self, names: Iterable[str], change: Callable[[Estimate], Estimate | None]) -> Self:
        """A copy in which the named Greeks are changed, or left out where the change gives None."""
        return self._with({name: change(each) for name, each in self.to_dict().items() if name in names})

    def _with(self, changes: Mapping[str, Estimate | None]) -> Self:
        def changed(estimates: dict[str, Estimate], prefix: str = "") -> dict[str, Estimate]:
            after = {name: changes.get(prefix + name, each) for name, each in estimates.items()}
            return {name: each for name, each in after.items() if each is not None}

        return self._unchecked(
            **{name: changes[name] for name in ("price", *_MARKET_GREEKS) if name in changes},
            model=changed(self.model, "model."),
            _second=changed(self._second),
        )

    def _without(self, names: Iterable[str], reason: str) -> Self:
        """A copy in which the named Greeks, of those that it has, are refused."""
        refusals = tuple((name, reason) for name in self.to_dict() if name in names)
        return self._changed(names, lambda _: None)._unchecked(_refusals=self._refusals + refusals)


class _KeptParameters(dict[str, Estimate]):
    """The derivatives in the parameters that were not refused. Looking up another gives the reason."""

    def __init__(self, kept: dict[str, Estimate], refused: dict[str, str]) -> None:
        super().__init__(kept)
        self._refused = refused

    def __missing__(self, name: str) -> Estimate:
        if (label := f"model.{name}") in self._refused:
            raise _not_computed(label, self._refused[label])
        raise KeyError(name)


jax.tree_util.register_pytree_node(
    _KeptParameters, lambda kept: ((dict(kept),), None), lambda _, children: next(iter(children))
)


def _not_computed(name: str, reason: str) -> ValueError:
    return ValueError(f"{name} was not computed: {reason}")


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
    return differentiate_stages(
        lambda moved, _: moved, lambda *inputs: (valuation(*inputs), None), model, market, second_order
    )[0]


def differentiate_stages(
    walk: Callable[[Model, Real], Any],
    pay: Callable[[Any, Market, Real], tuple[tuple[jax.Array, ...], Any]],
    model: Model,
    market: Market,
    second_order: tuple[str, ...] = (),
) -> tuple[tuple[Derivatives, ...], Any]:
    """``differentiate`` for ``pay(walk(model, elapsed), market, elapsed)``, which returns (prices, extras).

    The costly ``walk`` runs once for all first derivatives, and once more for all second ones.
    """
    zero = jnp.zeros(())
    zeros = {name: jnp.zeros(np.shape(value)) for name, value in model.parameters().items()}
    origin = _Shift(jnp.zeros(np.shape(market.spot)), zero, zero, zero, zeros)

    @jax.jit
    def shifted(shift: _Shift) -> tuple[Any, Any]:
        moved = model.with_parameters(jax.tree.map(jnp.add, model.parameters(), shift.parameters))
        quoted = market._unchecked(spot=market.spot + shift.spot)._shift_rate(shift.rate)
        prices, extras = pay(walk(moved.shift_vol(shift.vol), shift.elapsed), quoted, shift.elapsed)
        return prices, (prices, extras)

    slopes, (prices, extras) = _jacobian(shifted, origin)
    results: tuple[Derivatives, ...] = tuple(
        {"price": price, **dict(zip(_MARKET_GREEKS, slope[:4], strict=True)), "model": slope.parameters}
        for price, slope in zip(prices, slopes, strict=True)
    )
    if second_order:
        terms = expand_at_zero(lambda vol: walk(model.shift_vol(vol), 0.0), len(second_order) - 1)

        def nearby(spot: jax.Array, vol: jax.Array) -> Any:
            return pay(taylor(terms, vol), market._unchecked(spot=market.spot + spot), 0.0)[0]

        for name, found in curvatures(nearby, origin.spot.shape, second_order).items():
            for result, curvature in zip(results, found, strict=True):
                result[name] = curvature
    return results, extras


def _jacobian(function: Any, origin: _Shift) -> tuple[Any, Any]:
    """The Jacobian and the second output of a jitted function, by whichever mode is cheaper."""
    outputs = function.eval_shape(origin)[0]
    if [price.shape for price in outputs] == [()]:
        # ``jacrev`` would add a batch axis of 1, which gives matrix products poor layouts.
        (price,), pull_back, extras = jax.vjp(function, origin, has_aux=True)
        return pull_back((jnp.ones_like(price),)), extras
    # A reverse pass costs about as much as two forward directions.
    few = 2 * sum(price.size for price in outputs) <= sum(leaf.size for leaf in jax.tree.leaves(origin))
    return (jax.jacrev if few else jax.jacfwd)(function, has_aux=True)(origin)


def curvatures(
    function: Callable[[jax.Array, jax.Array], Any], spots: tuple[int, ...], names: tuple[str, ...]
) -> dict[str, Any]:
    """The named second derivatives of ``function(spot, vol)`` at zero. One loop compiles once for all."""
    axes = np.eye(math.prod(spots) + 1)
    spot, vol = axes[:-1].reshape(*spots, -1), axes[-1]
    pairs = {
        "gamma": (spot[..., None, :] if spots else spot, spot),
        "vanna": (spot, vol),
        "volga": (vol, vol),
    }
    wanted = [np.stack(np.broadcast_arrays(*pairs[name]), axis=-2) for name in names]

    def curvature(pair: jax.Array) -> Any:
        def slope(x: jax.Array) -> Any:
            return jax.jvp(lambda y: function(y[:-1].reshape(spots), y[-1]), (x,), (pair[0],))[1]

        return jax.jvp(slope, (jnp.zeros(len(axes)),), (pair[1],))[1]

    stacked = jax.lax.map(curvature, np.concatenate([each.reshape(-1, 2, len(axes)) for each in wanted]))
    found, start = {}, 0
    for name, shape in zip(names, (each.shape[:-2] for each in wanted), strict=True):
        rows = [jnp.moveaxis(each[start : start + math.prod(shape)], 0, -1) for each in stacked]
        found[name], start = [row.reshape(row.shape[:-1] + shape) for row in rows], start + math.prod(shape)
    return found


def assemble(estimates: Derivatives) -> Greeks:
    """``Greeks`` from the output of ``differentiate``, once each array has become an ``Estimate``."""
    first = {name: estimate for name, estimate in estimates.items() if name not in SECOND_ORDER}
    second = {name: estimates[name] for name in SECOND_ORDER if name in estimates}
    return Greeks(**first, _second=second)
