"""What a subclass of ``Model``, ``Scheme`` or ``Contract`` is written with."""

from jheston.contracts.paths import Paths
from jheston.dynamics import Factor, Move, Step
from jheston.models.parameter import Parameter
from jheston.noise.source import Draws
from jheston.record import Rule, array_module, number, static
from jheston.schemes.base import lognormal_move

__all__ = [
    "Draws",
    "Factor",
    "Move",
    "Parameter",
    "Paths",
    "Rule",
    "Step",
    "array_module",
    "lognormal_move",
    "number",
    "static",
]
