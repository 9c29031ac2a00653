"""Discretisation schemes. Each works with no arguments; pass one to a method as ``scheme=``."""

from jheston.schemes.euler import Euler
from jheston.schemes.giles_szpruch import GilesSzpruch
from jheston.schemes.hqe import HQE
from jheston.schemes.inverse_gaussian import InverseGaussian
from jheston.schemes.kahl_jaeckel import KahlJaeckel
from jheston.schemes.lognormal import Lognormal
from jheston.schemes.ninomiya_victoir import NinomiyaVictoir
from jheston.schemes.ornstein_uhlenbeck import OrnsteinUhlenbeck
from jheston.schemes.qe import QE

__all__ = [
    "HQE",
    "QE",
    "Euler",
    "GilesSzpruch",
    "InverseGaussian",
    "KahlJaeckel",
    "Lognormal",
    "NinomiyaVictoir",
    "OrnsteinUhlenbeck",
]
