"""Multilevel Monte Carlo: ask for an accuracy, get a price."""

from jheston.methods.multilevel.method import Multilevel
from jheston.methods.multilevel.result import Levels, MultilevelEstimate

__all__ = ["Levels", "Multilevel", "MultilevelEstimate"]
