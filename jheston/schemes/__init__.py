"""Discretisation schemes. Each works with no arguments; pass one to a method as ``scheme=``."""

from jheston.schemes.inverse_gaussian import InverseGaussian
from jheston.schemes.qe import QE

__all__ = ["QE", "InverseGaussian"]
