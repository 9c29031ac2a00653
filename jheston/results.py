"""What pricing returns: numbers with their errors, and flags that say what went wrong."""

import enum
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jheston.record import Real, Record, concrete


class AccuracyWarning(UserWarning):
    """A result is less accurate, or its error less reliable, than was asked for."""


class Status(enum.IntFlag):
    """Bits of ``Estimate.status``. They carry out of ``jit`` what is otherwise raised or warned."""

    OK = 0
    INVALID_INPUT = 1
    TOLERANCE_MISSED = 2
    UNRELIABLE_ERROR = 4
    NOT_FINITE = 8
    BIASED = 16


_MEANINGS = {
    Status.TOLERANCE_MISSED: "the requested accuracy was not reached; .error holds what was",
    Status.UNRELIABLE_ERROR: "a few samples dominate, so .error may be too small; use more paths",
    Status.NOT_FINITE: "the result is not finite; a Greek is NaN if smoothing missed a jump or a kink",
    Status.BIASED: (
        "the result is biased: its steps are too few (see .bias, and leave steps out), the simulation left "
        "the model's range too often (see .clipped), or its scheme cannot watch a barrier or an extreme "
        "between its steps (leave scheme out), or its exercise rule may fall short (see .upper_bound) "
        "or has its boundary too near the spot for the Greeks"
    ),
}


class Estimate(Record):
    """A number, or an array of them, with its error.

    Attributes:
        value: The estimate.
        error: One standard error for Monte Carlo, and an estimate of the absolute error for
            quadrature.
        status: ``Status`` bits, 0 when all is well.
        clipped: The number of entries or path-steps that were floored or capped.
        bias: The estimated size of what a simulation's time steps add to the error, or None if it was
            not estimated. It is 0 for a method that takes no steps, or exact ones.
    """

    value: Real
    error: Real
    status: Real = 0
    clipped: Real = 0
    bias: Real = 0.0


# A label, a value, its error, its bias or NaN, and its status.
Row = tuple[str, float, float, float, int]


def rows_of(estimates: dict[str, Estimate]) -> Iterator[Row]:
    """One for each entry of each estimate."""
    for name, each in estimates.items():
        fields = np.broadcast_arrays(
            each.value, each.error, np.nan if each.bias is None else each.bias, each.status
        )
        for index in np.ndindex(fields[0].shape):
            value, error, bias, status = (float(field[index]) for field in fields)
            yield name + (str(list(index)) if index else ""), value, error, bias, int(status)


def warn_about(result: Any, subject: str) -> None:
    """Turn a concrete status into warnings. A traced one is left for the caller to read."""
    status = concrete(result.status)
    for meaning in () if status is None else meanings_of(status):
        warnings.warn(f"{subject}: {meaning}", AccuracyWarning, stacklevel=3)


def meanings_of(status: np.ndarray) -> list[str]:
    """A sentence for each bit that any entry has."""
    flags = Status(int(np.bitwise_or.reduce(status.astype(int), axis=None)))
    return [meaning for flag, meaning in _MEANINGS.items() if flag in flags]


def voided(result: Any, valid: Real) -> Any:
    """NaN and a status for bad traced input. A product, unlike ``where``, voids the gradient too."""
    if valid is True:
        return result
    factor, flag = jnp.where(valid, 1, jnp.nan), jnp.where(valid, 0, int(Status.INVALID_INPUT))

    def void(estimate: Any) -> Any:
        if not isinstance(estimate, Estimate):
            return estimate
        return estimate._unchecked(
            value=estimate.value * factor, error=estimate.error * factor, status=estimate.status | flag
        )

    return jax.tree.map(void, result, is_leaf=lambda node: isinstance(node, Estimate))
