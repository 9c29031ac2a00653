"""Greeks of Fourier prices.

One compiled kernel gives the integral's Taylor expansion, whatever the contract and the market, and the
chain rule does the rest. A Greek's error is its change when the integral is done in two coarser ways.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jheston.compiling import QUICK, stage
from jheston.contracts.european import European
from jheston.market import Market
from jheston.methods.fourier.european import Work, after, finish, status, terms
from jheston.methods.fourier.integral import Quantity
from jheston.methods.fourier.rows import Accuracy, shifted
from jheston.models.base import Model
from jheston.numerics.elementary import safe_divide
from jheston.numerics.forward_mode import pointwise
from jheston.record import Real
from jheston.results import Estimate
from jheston.sensitivities import SECOND_ORDER, Greeks, assemble, differentiate

# Factors on the tolerance and on the coarseness. Derivatives decay more slowly than the price, so the
# first run, which gives the values, goes well past the tolerance.
_RUNS = ((1e-4, 1.0), (1e-2, 1.2), (1e-1, 1.4))


class Expansion(NamedTuple):
    """The integral and its derivatives, with the points on the last axis."""

    value: jax.Array
    parameters: dict[str, jax.Array]
    time: jax.Array
    strike: jax.Array
    second: tuple[jax.Array, ...]  # twice in k, in k and along ``_vol_direction``, twice along that


@stage("Fourier Greeks")
def expand(
    model: Model,
    points: tuple[jax.Array, ...],
    accuracy: Accuracy,
    *,
    quantity: Quantity,
    level: int,
    order: int,
) -> tuple[Expansion, jax.Array]:
    """The expansion and the integral's error from each run, stacked."""

    def run(factors: jax.Array) -> tuple[Expansion, jax.Array]:
        changed = Accuracy(accuracy.tolerance * factors[0], accuracy.count, factors[1])
        return pointwise(functools.partial(_expansion, quantity, level, order), model, points, changed)

    return lax.map(run, jnp.array(_RUNS))


def _expansion(
    quantity: Quantity,
    level: int,
    order: int,
    model: Model,
    shifts: tuple[Real, ...],
    points: Any,
    accuracy: Accuracy,
) -> tuple[Expansion, jax.Array]:
    direction, zero = _vol_direction(model), jnp.zeros(())

    def integral(parameters: dict[str, Real], *shifts: Real) -> tuple[jax.Array, Any]:
        value, error = shifted(quantity, level, model.with_parameters(parameters), shifts, points, accuracy)
        return value, (value, error)

    def first_order(vol: jax.Array, strike: jax.Array) -> tuple[Any, tuple[Expansion, jax.Array]]:
        parameters = model.parameters()
        parameters |= {name: parameters[name] + vol * step for name, step in direction.items()}
        slopes, (value, error) = jax.jacfwd(integral, (0, 1, 2), has_aux=True)(
            parameters, shifts[0] + zero, shifts[1] + strike
        )
        by_parameter, by_time, by_strike = jax.tree.map(lambda slope: jnp.moveaxis(slope, 0, -1), slopes)
        found = Expansion(value, by_parameter, by_time, by_strike, ())
        by_vol = _along(direction, found.parameters) if direction else jnp.zeros_like(value)
        return (found.strike, by_vol), (found, error)

    if order == 1:
        return first_order(zero, zero)[1]
    (of_strike, of_vol), (found, error) = jax.jacfwd(first_order, (0, 1), has_aux=True)(zero, zero)
    return found._replace(second=(of_strike[1], of_strike[0], of_vol[0])), error


def _vol_direction(model: Model) -> dict[str, jax.Array]:
    """How the parameters that vega moves change with it. The others carry no tangents through a solver."""
    before, after = model.parameters(), model.shift_vol(0.0).parameters()
    rates = jax.jacfwd(lambda shift: model.shift_vol(shift).parameters())(0.0)
    return {name: rates[name] for name in before if after[name] is not before[name]}


def _along(changes: dict[str, Real], slopes: dict[str, jax.Array]) -> Real:
    return sum(
        jnp.tensordot(step, slopes[name], jnp.ndim(step), precision="highest")
        for name, step in changes.items()
    )


@stage("Fourier Greeks", QUICK)
def collect(
    contract: European, market: Market, allowed: Real, work: Work, runs: Expansion, errors: jax.Array
) -> Greeks:
    """The Greeks of a contract, from the output of ``expand``."""
    model, direction, origin = work.model, _vol_direction(work.model), terms(contract, market)

    def derivatives(run: Expansion) -> Any:
        local = jax.tree.map(lambda each: each[..., work.rank], run)

        def valuation(moved: Any, quoted: Market, elapsed: Real) -> tuple[jax.Array]:
            later = terms(after(contract, elapsed), quoted._nearer(elapsed))
            strike = later.log_strike - origin.log_strike
            changes = jax.tree.map(jnp.subtract, moved.parameters(), model.parameters())
            value = (
                local.value + _along(changes, local.parameters) + strike * local.strike - elapsed * local.time
            )
            if local.second:
                vol = (
                    safe_divide(_along(direction, changes), _along(direction, direction))
                    if direction
                    else 0.0
                )
                products = strike * strike / 2, strike * vol, vol * vol / 2
                value += sum(map(jnp.multiply, products, local.second))
            return (later.unit * value + later.intrinsic,)

        return differentiate(valuation, model, market, SECOND_ORDER if runs.second else ())[0]

    def estimate(values: jax.Array) -> Estimate:
        rounding = 1e3 * jnp.finfo(values.dtype).eps * jnp.abs(values[0])
        error = lax.stop_gradient(2 * jnp.abs(values[1:] - values[0]).max(0) + rounding)
        return Estimate(value=values[0], error=error, status=status(values[0], error, jnp.inf))

    price = finish(origin, allowed, work.rank, runs.value[0], errors[0], digital=contract._digital)
    return assemble(jax.tree.map(estimate, jax.vmap(derivatives)(runs)) | {"price": price})
