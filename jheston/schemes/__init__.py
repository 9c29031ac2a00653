"""Discretisation schemes. Each works with no arguments; pass one to a method as ``scheme=``."""

from jheston.schemes.broadie_kaya import BroadieKaya
from jheston.schemes.drift_interpolation import DriftInterpolation
from jheston.schemes.euler import Euler
from jheston.schemes.gamma_expansion import GammaExpansion
from jheston.schemes.giles_szpruch import GilesSzpruch
from jheston.schemes.hqe import HQE
from jheston.schemes.inverse_gaussian import InverseGaussian
from jheston.schemes.kahl_jaeckel import KahlJaeckel
from jheston.schemes.lognormal import Lognormal
from jheston.schemes.nci import NCI
from jheston.schemes.nci_qe import NCIQE
from jheston.schemes.ninomiya_victoir import NinomiyaVictoir
from jheston.schemes.ornstein_uhlenbeck import OrnsteinUhlenbeck
from jheston.schemes.qe import QE
from jheston.schemes.smith import Smith

__all__ = [
    "HQE",
    "NCI",
    "NCIQE",
    "QE",
    "BroadieKaya",
    "DriftInterpolation",
    "Euler",
    "GammaExpansion",
    "GilesSzpruch",
    "InverseGaussian",
    "KahlJaeckel",
    "Lognormal",
    "NinomiyaVictoir",
    "OrnsteinUhlenbeck",
    "Smith",
]
