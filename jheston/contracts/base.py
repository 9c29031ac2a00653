"""What every contract tells the methods."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax

from jheston.contracts.paths import Paths
from jheston.record import Real, Record, concrete_if_known, derived, is_built_in
from jheston.results import Estimate


class Contract(Record):
    """The base of every contract: what is observed, and what is paid.

    A subclass declares its terms as fields, with ``extending.number``, and writes ``dates`` and ``payoff``.
    It gets Greeks once it also says, with ``derivative_order``, how many derivatives are right.

    Attributes:
        time_fields: A class attribute that names the fields which hold times. A derivative in one
            passes through the scheme, which may refuse it. Left out, every numeric field counts.
    """

    time_fields: ClassVar[tuple[str, ...]] = ()
    # Whether each date belongs to a contract of its own, as with an array of expiries.
    _separate_dates: ClassVar[bool] = False
    # Whether it pays on the returns between its dates, so that a short period needs steps of its own.
    _pays_returns: ClassVar[bool] = False
    # Whether it pays on an average over its dates, so that no one date's law matters much.
    _averages_dates: ClassVar[bool] = False
    # Whether ``payoff`` can also smooth paths that are not ``lognormal``, through a ``Line``.
    _smooths_numerically: ClassVar[bool] = False
    # Whether it reads ``Paths.innovation``.
    _reads_innovations: ClassVar[bool] = False
    # False where only the price will be read, so that a simulation may leave its Greeks at zero.
    _differentiated: ClassVar[bool] = True
    # The most derivatives in the model that its second-order Greeks may have: 0 leaves gamma alone.
    _order_in_model: ClassVar[int] = 2
    # What to do about a derivative that is refused although smoothing is on.
    _remedy: ClassVar[str] = "see the contract's documentation"

    # Set for a simulation under cash dividends: the dates that its grid needs besides, if any.
    _drops: Real = derived()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        own = vars(cls)
        if is_built_in(cls) and cls.time_fields:
            return
        # What a parent declared says nothing of new fields, or of another payoff.
        if "time_fields" not in own:
            inherited = {field.name for base in cls.__bases__ for field in _numeric_fields(base)}
            cls.time_fields += tuple(f.name for f in _numeric_fields(cls) if f.name not in inherited)
        if "payoff" in own and not is_built_in(cls):
            cls._smooths_numerically = False
            if "derivative_order" not in own:
                cls.derivative_order = Contract.derivative_order  # type: ignore[method-assign]

    @property
    def continuous(self) -> bool:
        """Whether the contract watches the path between its dates, through ``Paths.fine``."""
        return False

    @property
    def _watches_extremes(self) -> bool:
        """Whether it needs the highest or lowest point inside each step, and not just the steps' ends."""
        return self.continuous

    @property
    def _smooth_in_noise(self) -> bool:
        """False where the smoothed payoff keeps a kink, although its second derivatives are right."""
        return True

    @property
    def _has_built_in_payoff(self) -> bool:
        return type(self).payoff.__module__.startswith("jheston.")

    @property
    def _smooths_escrowed(self) -> bool:
        """Whether its built-in payoff can smooth paths that have an ``escrow``."""
        return False

    @property
    def _escrowed_order(self) -> int:
        """The most that ``derivative_order`` counts for on such paths."""
        return 2

    def _is_smoothed(self, smooth: bool, dividends: bool) -> bool:
        """Whether a simulation that is ``smooth`` may ask that of ``payoff``."""
        return smooth and (not dividends or (self._has_built_in_payoff and self._smooths_escrowed))

    def _right_order(self, smooth: bool) -> int:
        """``derivative_order`` in a simulation that is planned as ``smooth``."""
        if self._drops is None:
            return self.derivative_order(smooth)
        return min(self.derivative_order(self._is_smoothed(smooth, True)), self._escrowed_order)

    def _fields_in_grid(self) -> dict[str, Real]:
        """The fields that move the grid."""
        return {name: getattr(self, name) for name in (*self.time_fields, "_drops")}

    def _at_end(self, dated: Real) -> Real:
        """From ``dates()``, or from their rows, the entry on which each of its prices' contracts ends."""
        return dated if self._separate_dates else dated.max()

    def _time_at_risk(self) -> Real:
        """For each of its prices, how long the asset can still move it."""
        return self._at_end(concrete_if_known(self.dates()))

    def _on_spots(self, spots: tuple[int, ...]) -> Self:
        """The contract, with whatever it can learn from the shape of the market's spot."""
        return self

    def _padded(self, length: Callable[[int], int]) -> Self:
        """A contract of the same value, in the form that shares compiled code with the most others.

        Each list of n dates has ``length(n)``, terms that were left out are given, and signs are numbers.
        """
        return self

    def _with_own_bias(self, estimates: dict[str, Any]) -> dict[str, Any]:
        """A simulation's estimates by name, with any bias that more steps would not remove."""
        return estimates

    def _finished(self, price: Estimate) -> Estimate:
        """A simulated price, with whatever the contract knows of it besides."""
        return price

    def _check_assets(self, assets: int | None) -> None:
        """Raise ``ValueError`` unless the contract suits the market. None is a single spot."""
        if assets is not None:
            raise ValueError(
                f"{type(self).__name__} is written on one asset, but spot lists {assets}; "
                "use Basket or PathPayoff"
            )

    def dates(self) -> Real:
        """Every time that is observed or paid on, in any order. Those at or before 0 see today's spot.

        Return a field as it is, or join several with ``extending.array_module``, which keeps them concrete.
        """
        raise NotImplementedError(f"{type(self).__name__} must define dates")

    def payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        """The discounted payoff, with the paths on the last axis.

        With ``smooth`` it may be any estimator of the same mean that integrates ``paths.shock`` out.
        """
        raise NotImplementedError(f"{type(self).__name__} must define payoff")

    def derivative_order(self, smooth: bool) -> int:
        """How many times autodiff of ``payoff`` gives the price's derivative: 0 at a jump, 1 at a kink.

        A contract that does not say gets no derivatives.
        """
        return 0

    def _why_refused(self, smooth: bool) -> str:
        """What ends the sentence "derivatives of this contract ...", for those past ``derivative_order``."""
        if type(self).derivative_order is Contract.derivative_order:
            return (
                "are refused, as it declares none; define derivative_order(self, smooth) to return "
                "0 if its payoff can jump, 1 if it can only bend, or 2 if it is smooth"
            )
        unsmoothed = "use the default scheme, with conditional=True"
        return f"would miss a jump or a kink; {self._remedy if smooth else unsmoothed}"


def _numeric_fields(kind: type) -> list[dataclasses.Field[Real]]:
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return [field for field in fields if not field.metadata.get("static")]
