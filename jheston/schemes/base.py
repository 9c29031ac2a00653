"""What every scheme declares, and the one step that it takes."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jheston.dynamics import Move, RevertingVariance, SquareRootVariance, Step, Stepped
from jheston.noise.source import Draws
from jheston.record import Real, Record, Rule, is_built_in


class Scheme(Record):
    """The base of every scheme: one step of a model, as a pure function of its state and the noise.

    A subclass declares ``models`` and ``weak_order``, and writes ``step``. The other hooks have defaults
    that suit a state which is the variance, and one variate a step.

    Attributes:
        models: The classes of model that it steps. The default is ``Heston``, with its subclasses.
        weak_order: The bias falls like steps^(−weak_order); infinity for an exact scheme. Where the
            order depends on the model, this is the least.
        derivative_order: The highest order of derivative, in the model's parameters and in time,
            that the scheme gets right. Higher ones are refused. It is 0 for a class that writes its
            own ``step`` and does not say.
        known_within_steps: Whether the asset is a Brownian bridge within each step. Unless it is,
            continuous barriers and extremes warn of a bias.
    """

    models: ClassVar[tuple[type, ...]] = (SquareRootVariance,)
    weak_order: ClassVar[float] = math.nan
    derivative_order: ClassVar[int] = 0
    # Whether ``Move.variance`` keeps a normal variate back, for smoothing to integrate out.
    smoothable: ClassVar[bool] = True
    # Whether derivatives need ``Move.score``, which bare paths cannot carry.
    _scored: ClassVar[bool] = False
    # Whether the next variance has its exact law at any step size.
    _exact_variance: ClassVar[bool] = False
    # Whether a step is a Brownian bridge, or gives its ``Within.skew``, so that a barrier can watch it.
    known_within_steps: ClassVar[bool] = False
    # Whether its state or its tables have a size that follows the steps, so that padding would cost time.
    _fixed_sizes: ClassVar[bool] = False
    # Whether each step has a row of a table among its coefficients, so that room for steps is dear.
    _reads_table: ClassVar[bool] = False
    # For a scheme whose paths are not lognormal, a method that gives its Brownian increments in full.
    _brownian: ClassVar[Any] = None
    # What to do about a derivative past ``derivative_order``.
    _remedy: ClassVar[str] = "use InverseGaussian"

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not is_built_in(cls) and "step" in vars(cls) and "derivative_order" not in vars(cls):
            cls.derivative_order = 0

    @property
    def _smooth_in_noise(self) -> bool:
        """Whether a step has no floor, switch or count, as quadrature needs."""
        return False

    @property
    def _martingale(self) -> bool:
        """Whether the simulated asset over its forward has mean 1 at any step size."""
        return False

    def _best_order(self, limit: float) -> Real:
        """The order that extrapolation assumes, where another source of bias holds it to ``limit`` ≥ 1.

        Too high an order leaves some of the bias, while too low a one overshoots without bound.
        """
        return min(self.weak_order, limit)

    def _default_steps(self, horizon: float, paths: int) -> int:
        """Steps that keep the bias near the standard error, which falls as the paths grow."""
        order = min(self.weak_order, 2)
        per_year = 64 if order == 2 else 256
        return math.ceil(per_year * max(horizon, 1) * max(paths / 2**18, 1 / 16) ** (0.5 / order))

    def _smooth_form(self) -> "Scheme":
        """The same scheme with a sampler that is smooth in its noise, if it has one."""
        return self

    def _unsmoothed(self) -> "Scheme":
        """The same scheme, without any bias that it takes on for the sake of smoothing."""
        return self

    def _for_near_dates(self) -> "Scheme":
        """The same scheme, fit for steps whose lengths differ by orders of magnitude."""
        return self

    def _for_model(self, model: Stepped) -> "Scheme":
        """The form of this scheme that steps ``model``, where one name serves several families."""
        return self

    def rules_for(self, model: Stepped, longest_step: Real) -> Iterator[Rule]:
        """Yield a ``Rule`` for each condition without which the scheme is refused."""
        return iter(())

    def derivative_rules(self, model: Stepped, horizon: Real) -> Iterator[Rule]:
        """Yield a ``Rule`` for each condition without which its derivatives are refused."""
        return iter(())

    def draws(self, model: Stepped) -> int:
        """The number of variates that a step takes."""
        return 1

    def tables(self, model: Stepped, nodes: jax.Array) -> Any:
        """Costly tables, built once for all paths. They carry no derivatives."""
        return None

    def coefficients(self, model: Stepped, nodes: jax.Array) -> Any:
        """Numbers shared by all paths, with a first axis over the steps between ``nodes``."""
        return None

    def start(self, model: Stepped, nodes: jax.Array, paths: int) -> Any:
        """The state at time 0, with the paths on each array's last axis. The default is ``model.v0``."""
        return jnp.full(paths, model.v0, float)

    def step(self, model: Stepped, state: Any, step: Step, draws: Draws) -> tuple[Any, Move]:
        """The next state, and the asset's move. It is traced, so it must use ``jax.numpy``."""
        raise NotImplementedError(f"{type(self).__name__} must define step")

    def spot_variance(self, model: Stepped, state: Any) -> jax.Array:
        """The instantaneous variance in a state, for ``simulate``."""
        return state


def lognormal_move(rho: Real, integrated_variance: jax.Array, brownian_integral: jax.Array) -> Move:
    """The asset's ``Move``, given ∫V dt and ∫√V dW over the step, and its correlation ``rho`` with W."""
    return Move(
        drift=rho * brownian_integral - integrated_variance / 2,
        variance=(1 - rho**2) * integrated_variance,
        integrated_variance=integrated_variance,
    )


def correlation_rule(rho: Real) -> Rule:
    """At ±1 the asset has no noise of its own."""
    return Rule("rho", rho, abs(rho) < 1, "strictly between -1 and 1; Fourier has no such limit")


def inflow_rules(model: RevertingVariance, horizon: Real) -> Iterator[Rule]:
    """A path that has died at zero for good cannot show what a little inflow would do."""
    inflow, noise = model.kappa * model.theta, model.sigma**2
    revives = (inflow > 1e-4 * noise) | (10 * noise * horizon < model.v0) | (horizon <= 0)
    allowed = "above sigma²/10,000 if the variance can reach 0; or use Fourier"
    yield Rule("kappa·theta", inflow, revives, allowed, concerns=("kappa", "theta", "hurst"))
    # Where nearly every path dies at once, the few others carry all that the model does.
    allowed = "above sigma²·horizon/10,000 while kappa·theta is below sigma²/10,000; or use Fourier"
    yield Rule("v0", model.v0, revives | (model.v0 > 1e-4 * noise * horizon), allowed)


def check_scheme(owner: str, scheme: Any) -> None:
    if scheme is not None and not isinstance(scheme, Scheme):
        raise ValueError(
            f"{owner}: scheme is {scheme!r}; it must be None or an instance such as jh.schemes.QE()"
        )


def extrapolates(chosen: Scheme, named: Scheme | None, richardson: bool | None) -> bool:
    """A named scheme runs as published, and a first-order default is extrapolated, unless told otherwise."""
    return named is None and chosen.weak_order == 1 if richardson is None else richardson
