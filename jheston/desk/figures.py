"""Results that can be added up, with errors that respect the paths which they share."""

import functools
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jheston.engine.bias import Bias, is_credible, with_biases
from jheston.engine.reduce import shared_rounding
from jheston.record import Real
from jheston.results import Estimate, Status
from jheston.sensitivities import Greeks

NO_BIAS = Bias(np.float64(0), np.float64(0))
# An unreliable error may be several times too small, so this share of a sum's is enough to spoil that too.
_TELLING_SHARE = 0.2


class Figure(NamedTuple):
    """An estimate, with what its error and its bias are made of.

    Attributes:
        estimate: Its status does not yet say whether ``bias`` stands out, and its own bias is not the steps'.
        deviations: One for each batch of paths. A batch depends on no other, of this figure or another.
        bound: The error of quadrature or of rounding, which does not cancel.
        bias: None if it was not estimated.
    """

    estimate: Estimate
    deviations: np.ndarray
    bound: Real
    bias: Bias | None

    @classmethod
    def by_quadrature(cls, estimate: Estimate) -> "Figure":
        return cls(estimate, np.zeros((0, *np.shape(estimate.value))), estimate.error, NO_BIAS)

    @classmethod
    def by_sampling(cls, estimate: Estimate, deviations: np.ndarray, bias: Bias | None) -> "Figure":
        return cls(estimate, deviations, shared_rounding(estimate.value), bias)

    @property
    def finished(self) -> Estimate:
        """With its bias. No second probe follows, so only a credible one sets ``BIASED``."""
        if self.bias is None:
            return self.estimate._unchecked(bias=None)
        marked = with_biases([self.estimate], [self.bias])[0]
        status = np.where(is_credible(self.estimate, self.bias), marked.status, self.estimate.status)
        return marked._unchecked(status=status[()])


class Valued(NamedTuple):
    """One unit of a contract: its Greeks, the same as figures by name, and the method's name."""

    greeks: Greeks
    figures: dict[str, Figure]
    method: str


def combined(terms: Sequence[tuple[float, Figure]], shape: tuple[int, ...] = ()) -> Figure:
    """Σ amount·figure, for figures of this shape."""
    amounts, figures = [each for each, _ in terms], [each for _, each in terms]

    def total(values: list[Real], weights: Sequence[float] = amounts) -> Real:
        return sum(map(operator.mul, weights, values), np.zeros(shape))

    def by_batch(arrays: list[np.ndarray]) -> np.ndarray:
        batches = np.zeros((max(map(len, arrays), default=0), *shape))
        for amount, array in zip(amounts, arrays, strict=True):
            batches[: len(array)] += amount * array
        return batches

    estimates, sizes = [each.estimate for each in figures], np.abs(amounts).tolist()
    deviations, bound = (
        by_batch([each.deviations for each in figures]),
        total([f.bound for f in figures], sizes),
    )
    error, unreliable = np.hypot(_root_sum_square(deviations), bound), int(Status.UNRELIABLE_ERROR)
    doubtful = total([each.error * (each.status & unreliable > 0) for each in estimates], sizes)
    status = functools.reduce(operator.or_, (each.status & ~unreliable for each in estimates), 0)
    estimate = Estimate(
        value=total([each.value for each in estimates]),
        error=error,
        status=status | (doubtful > _TELLING_SHARE * error) * unreliable,
        clipped=max((each.clipped for each in estimates), default=0),
        bias=total([0 if each.bias is None else each.bias for each in estimates], sizes),
    )
    biases = [each.bias for each in figures if each.bias is not None]
    if len(biases) < len(figures):
        return Figure(estimate, deviations, bound, None)
    nothing = np.zeros((0, *shape))
    spread = tuple(by_batch([(*each.spread, nothing, nothing)[part] for each in biases]) for part in (0, 1))
    value, cancelled = total([each.value for each in biases]), total([each.cancelled for each in biases])
    return Figure(
        estimate, deviations, bound, Bias(value, _root_sum_square(np.concatenate(spread)), cancelled, spread)
    )


def scaled(estimate: Estimate, amount: float) -> Estimate:
    return Estimate(
        status=estimate.status,
        clipped=estimate.clipped,
        value=amount * estimate.value + 0.0,  # never −0
        error=abs(amount) * estimate.error,
        bias=None if estimate.bias is None else abs(amount) * estimate.bias,
    )


def _root_sum_square(deviations: np.ndarray) -> Real:
    return np.sqrt((deviations**2).sum(0))
