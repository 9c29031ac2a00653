"""How the two grids of a level share their noise, and which way suits each scheme."""

import functools
import math

from jheston.methods.multilevel.couplings.antithetic import Antithetic
from jheston.methods.multilevel.couplings.brownian import Brownian
from jheston.methods.multilevel.couplings.shared import Shared
from jheston.methods.multilevel.couplings.trapezoid import Trapezoid
from jheston.schemes.base import Scheme
from jheston.schemes.giles_szpruch import GilesSzpruch
from jheston.schemes.interpolated import Interpolated
from jheston.schemes.ninomiya_victoir import NinomiyaVictoir

COUPLINGS = ("path-independent", "standard", "weighted", "antithetic")


def coupling_for(scheme: Scheme, name: str | None) -> Brownian:
    """The scheme's own coupling, unless ``name`` adds antithetic twins or takes them away."""
    own = _own_coupling(scheme)
    if name is None or (name == "antithetic") == (type(own) is Antithetic):
        return own
    if name != "antithetic":
        return Brownian()
    if type(own) is not Brownian:
        raise ValueError(
            f"Multilevel: coupling is 'antithetic', but {type(scheme).__name__} takes no Brownian increments "
            "to swap; leave coupling out, or use NinomiyaVictoir or GilesSzpruch"
        )
    return Antithetic()


@functools.singledispatch
def _own_coupling(scheme: Scheme) -> Brownian:
    return Shared() if math.isinf(scheme.weak_order) else Brownian()


@_own_coupling.register
def _(scheme: Interpolated) -> Brownian:
    if not scheme._exact_variance:
        raise ValueError(
            f"Multilevel: scheme is {type(scheme).__name__}, whose variance is biased, so two fine steps "
            "differ in law from a coarse one and the levels do not telescope; use NCI or DriftInterpolation, "
            "or leave scheme out"
        )
    return Trapezoid()


@_own_coupling.register
def _(scheme: NinomiyaVictoir) -> Brownian:
    return Antithetic(coin=scheme._coin)


@_own_coupling.register
def _(scheme: GilesSzpruch) -> Brownian:
    return Antithetic()
