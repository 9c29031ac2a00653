"""How the two grids of a level share their noise, and which way suits each scheme."""

import dataclasses
import math

from jheston.engine.grid import Grid
from jheston.engine.plan import Leg
from jheston.schemes.base import Scheme
from jheston.schemes.giles_szpruch import GilesSzpruch
from jheston.schemes.interpolated import Interpolated
from jheston.schemes.ninomiya_victoir import NinomiyaVictoir

COUPLINGS: tuple[str, ...] = ("path-independent", "standard", "weighted", "antithetic")


@dataclasses.dataclass(frozen=True)
class Coupling:
    """By default Giles's (2008): each coarse normal is the scaled sum of the fine ones.

    Attributes:
        one_walk: Zheng's coupling, in which the coarse grid reads an exact variance off the fine one.
        twins: Average each fine path with its twin, whose Brownian increments are swapped in pairs. That
            cancels the Lévy areas that neither grid samples (Giles and Szpruch, 2014).
        coin: Which of a step's variates is a coin, if each path is to be run with both its faces
            (Al Gerbi, Jourdain and Clément, 2016).
        steps_per_year: On the coarsest level, unless the steps are given.
    """

    one_walk: bool = False
    twins: bool = False
    coin: int | None = None
    steps_per_year: int = 4

    @property
    def refinement(self) -> int:
        return 2 if self.twins else 4

    def legs(self, coarse: Grid, refinement: int) -> tuple[Leg, ...]:
        """Those of a sample of P_fine − P_coarse."""
        fine, faces, twins = (
            coarse.refined(refinement),
            (1,) if self.coin is None else (1, -1),
            range(1 + self.twins),
        )
        weight = 1 / (len(faces) * len(twins))
        return (
            *(Leg(grid=fine, weight=weight, swapped=twin, face=face) for face in faces for twin in twins),
            *(Leg(grid=coarse, weight=-1 / len(faces), factor=refinement, face=face) for face in faces),
        )


def coupling_for(scheme: Scheme, name: str | None) -> Coupling:
    """The scheme's own coupling, unless ``name`` adds antithetic twins or takes them away."""
    own = _own_coupling(scheme)
    if name is None or (name == "antithetic") == own.twins:
        return own
    if name == "antithetic" and own.one_walk:
        raise ValueError(
            f"Multilevel: coupling is 'antithetic', but {type(scheme).__name__} takes no Brownian increments "
            "to swap; leave coupling out, or use NinomiyaVictoir or GilesSzpruch"
        )
    return Coupling(twins=name == "antithetic")


def _own_coupling(scheme: Scheme) -> Coupling:
    if isinstance(scheme, NinomiyaVictoir):
        return Coupling(twins=True, coin=scheme._coin)
    if not isinstance(scheme, Interpolated):
        exact = math.isinf(scheme.weak_order)
        return (
            Coupling(one_walk=True, steps_per_year=1)
            if exact
            else Coupling(twins=isinstance(scheme, GilesSzpruch))
        )
    if not scheme._exact_variance:
        raise ValueError(
            f"Multilevel: scheme is {type(scheme).__name__}, whose variance is biased, so two fine steps "
            "differ in law from a coarse one and the levels do not telescope; use NCI or DriftInterpolation, "
            "or leave scheme out"
        )
    return Coupling(one_walk=True)
