"""The terms in which schemes, and a model's independent factors, describe their dynamics."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol, TypeAlias

import jax

from jheston.noise.source import Draws
from jheston.numerics.vol_table import VolTable
from jheston.record import Real, Rule


class Step(NamedTuple):
    """One step of the time grid, with what the scheme worked out for it beforehand.

    Attributes:
        number: Its place in the grid, from 0.
        start, length: In years.
        coefficients: This step's slice of ``Scheme.coefficients``.
        tables: All of ``Scheme.tables``.
    """

    number: Real
    start: jax.Array
    length: jax.Array
    coefficients: Any = None
    tables: Any = None


class ForSecondOrder(NamedTuple):
    """Coefficients whose own slopes only second derivatives read, so that a first-order walk drops them."""

    values: Any


class Within(NamedTuple):
    """What a contract needs to know to watch the path inside a step. None stands for nothing.

    Attributes:
        skew: For a step that lasts until a Brownian motion hits a line, 1/(1 + the motion's first distance
            from it, in standard deviations of the step). At 0 the step is a Brownian bridge.
        jumps: The number of jumps.
        jump_mean: Their part of ``Move.drift``.
        jump_variance: Their part of ``Move.variance``.
    """

    skew: Real = None
    jumps: Real = None
    jump_mean: Real = None
    jump_variance: Real = None


class Move(NamedTuple):
    """What a step adds to each path. None stands for nothing.

    Given the step's noise, ln(S/forward) moves by a normal variate with mean ``drift`` and variance
    ``variance``. That last normal is drawn once per observation date, or integrated out.

    Attributes:
        integrated_variance: ∫V dt over the step.
        score: For draws with no pathwise derivative, their log-likelihood less its ``stop_gradient``.
        log_discount: The log of the random discount factor over the market's, for a random rate.
        clipped: 1 where a value was floored or capped.
        shortfall: The integrated variance that a floor added, where more steps would not remove it.
        innovation: What the step adds to the variance's state, for exercise rules to regress on. Left out, it
            is the change in ``Scheme.spot_variance``.
    """

    drift: Real = None
    variance: Real = None
    integrated_variance: Real = None
    score: Real = None
    log_discount: Real = None
    clipped: Real = None
    shortfall: Real = None
    within: Within = Within()
    innovation: Real = None

    def plus(self, other: "Move") -> "Move":
        def add(a: Real, b: Real) -> Real:
            return a if b is None else b if a is None else a + b

        return jax.tree.map(add, self, other, is_leaf=lambda part: part is None)


class Factor(Protocol):
    """A part of a model that is independent of its variance, such as jumps or a short rate."""

    @property
    def draws(self) -> int:
        """The number of variates that a step takes."""

    @property
    def exact(self) -> bool:
        """Whether two steps' moves add up to one long step's, in law."""

    def derivative_rules(self, horizon: Real) -> Iterator[Rule]:
        """Where its derivatives are right."""

    def log_characteristic(self, u: jax.Array, time: Real) -> jax.Array:
        """ln E exp(iuX) of what the factor adds to ln(S/forward), under the forward measure."""

    def start(self, paths: int) -> Any:
        """The state at time 0."""

    def step(self, state: Any, step: Step, draws: Draws) -> tuple[Any, Move]:
        """The next state, and what the factor adds to the asset's move."""


class RevertingVariance:
    """The models with Heston's five parameters. A scheme knows its models by the classes below."""

    v0: Real
    kappa: Real
    theta: Real
    sigma: Real
    rho: Real


class SquareRootVariance(RevertingVariance):
    """Those whose variance follows dV = κ(θ − V)dt + σ√V dW."""


class ElasticVariance(RevertingVariance):
    """Those with σV^γ in place of σ√V."""

    def _local_sigma(self, variance: Real) -> Real:
        raise NotImplementedError


class RoughVariance(RevertingVariance):
    """Those that convolve the square-root variance's increments with a fractional kernel."""

    hurst: Real
    forward_variance: Any  # a ``ForwardVariance`` in place of ``v0`` and ``theta``, or None

    def expected_variance(self, time: Real) -> jax.Array:
        raise NotImplementedError


class ConstantVol:
    """The models whose assets each have one volatility."""

    vol: Real

    def _mixing(self) -> jax.Array:
        raise NotImplementedError


class LocalVariance:
    """The models whose variance is a function of time and of the asset over its forward."""

    def _table(self) -> VolTable:
        raise NotImplementedError


class LeveragedVariance:
    """The models whose vol is another's, times a function of time and of the asset over its forward."""

    leverage: Any  # a ``Leverage``

    @property
    def _mixed(self) -> Any:
        """The model whose variance is stepped."""
        raise NotImplementedError


# The model of a scheme that serves several families: an instance of one of its ``models``. A scheme for one
# family names that family instead.
Stepped: TypeAlias = Any
