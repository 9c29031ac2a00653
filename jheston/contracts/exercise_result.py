"""What pricing an option with early exercise gives besides its price."""

from jheston.record import Real, Record
from jheston.results import Estimate


class ExerciseBoundary(Record):
    """Where the rule exercises: a put at or below ``levels``, and a call at or above them.

    Attributes:
        times: The dates on which it may, in years.
        vols: For each date, some values of the vol that is expected over the rest of the life.
        levels: The spot at the boundary, in the shape of ``vols``. NaN where it never pays to exercise.
    """

    times: Real
    vols: Real
    levels: Real


class ExerciseEstimate(Estimate):
    """The price of an ``American`` or a ``Bermudan``, by a rule that was fitted on other paths.

    No rule beats the best, so ``value`` may fall short. ``bias`` includes the gap to ``upper_bound``.

    Attributes:
        upper_bound: The dual bound, with its error.
        boundary: The rule, as an ``ExerciseBoundary``.
    """

    upper_bound: Estimate
    boundary: ExerciseBoundary
