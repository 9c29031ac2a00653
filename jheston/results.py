"""What pricing returns: numbers with their errors, and flags that say what went wrong."""

import enum
import warnings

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
    NO_MARTINGALE_CORRECTION = 16
    BIASED = 32


_MEANINGS = {
    Status.TOLERANCE_MISSED: "the requested accuracy was not reached; .error holds what was",
    Status.UNRELIABLE_ERROR: "a few samples dominate, so .error may be too small; use more paths",
    Status.NOT_FINITE: "the result is not finite",
    Status.NO_MARTINGALE_CORRECTION: (
        "the martingale correction does not exist on some steps (positive rho, long steps), "
        "so they went uncorrected; use more steps"
    ),
    Status.BIASED: "the simulation left the model's range often enough to bias the result; see .clipped",
}


class Estimate(Record):
    """A number, or an array of them, with its error.

    Attributes:
        value: The estimate.
        error: One standard error for Monte Carlo, and an estimate of the absolute error for
            quadrature.
        status: ``Status`` bits, 0 when all is well.
        clipped: The number of entries or path-steps that were floored or capped.
    """

    value: Real
    error: Real
    status: Real = 0
    clipped: Real = 0


def warn_about(estimate: Estimate, subject: str) -> None:
    """Turn a concrete status into warnings. A traced one is left for the caller to read."""
    status = concrete(estimate.status)
    if status is None:
        return
    flags = Status(int(np.bitwise_or.reduce(status.astype(int), axis=None)))
    for flag, meaning in _MEANINGS.items():
        if flag in flags:
            warnings.warn(f"{subject}: {meaning}", AccuracyWarning, stacklevel=3)
