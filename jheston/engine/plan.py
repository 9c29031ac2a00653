"""What is to be simulated: a scheme, and the grids on which one noise drives it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.base import Contract
from jheston.engine.grid import Grid, build_grid
from jheston.engine.last_day import may_end_today
from jheston.engine.own_grid import grid_on
from jheston.market import Market
from jheston.models.base import Model
from jheston.record import Real, Record, array_module, concrete, concrete_if_known, static
from jheston.schemes.base import Scheme


class Problem(NamedTuple):
    model: Model
    contracts: tuple[Contract, ...]
    market: Market


class Leg(Record):
    """One grid, and how it reads the noise of the finest.

    Attributes:
        weight: What its payoff counts for in a sample.
        factor: How many of the finest steps each of its own spans.
        swapped: 1 to exchange the noise of steps 2k and 2k + 1.
        face: −1 to turn the scheme's coin over.
    """

    grid: Grid
    weight: Real = 1.0
    factor: int = static(default=1)
    swapped: int = static(default=0)
    face: int = static(default=1)


class Member(NamedTuple):
    """A padded contract, and the number of rows after today's that its program takes."""

    contract: Contract
    rows: int


class Crowd(Record):
    """Many contracts of a single price on one walk: see ``staged.crowding``.

    Attributes:
        members: One for each of the problem's contracts.
        room: The steps that the stages hold. Their tables have half as many rows.
        paces: How many directions of time the walk carries. See ``Crowded.paces``.
    """

    members: tuple[Member, ...]
    room: int = static()
    paces: int = static()


class Simulation(Record):
    """A sample is Σ weight·payoff over ``legs``, which start with the finest. Plan it outside ``jit``.

    Attributes:
        smooth: Whether contracts integrate the asset's own noise out.
        every_step: Whether every node is a row of the paths, as continuous contracts need.
        innovations: Whether the moves carry the variance's, as exercise rules need.
        ratio: The most fine steps in a coarse one.
        weigh: Whether a coarse row's own noise is Zheng's weighted average of the fine rows'.
        one_walk: Whether the second leg reads its variance off the first's, as an exact one allows.
        coin: Which of a step's variates is a coin, if legs turn it over.
        unit: How many consecutive paths make one independent sample: 2 for antithetic pairs.
        spots: For a scenario, of which only prices are read, each contract's multiple of the spot.
    """

    scheme: Scheme
    legs: tuple[Leg, ...]
    smooth: bool = static()
    every_step: bool = static()
    innovations: bool = static(default=False)
    may_end_today: bool = static(default=False)
    ratio: int = static(default=2)
    weigh: bool = static(default=True)
    one_walk: bool = static(default=False)
    coin: int | None = static(default=None)
    control: str | None = static(default=None)
    unit: int = static(default=1)
    crowd: Crowd | None = None
    spots: Real = None

    @classmethod
    def plan(cls, scheme: Scheme, contracts: Sequence[Contract], steps: int, smooth: bool) -> Self:
        """One leg of ``steps`` steps."""
        numerical = scheme._brownian is not None and all(each._smooths_numerically for each in contracts)
        return cls(
            scheme=scheme if smooth else scheme._unsmoothed(),
            legs=(Leg(grid=build_grid(all_dates(contracts), steps, *date_needs(contracts))),),
            smooth=smooth and (scheme.smoothable or numerical),
            every_step=any(contract.continuous for contract in contracts),
            innovations=any(contract._reads_innovations for contract in contracts),
            may_end_today=may_end_today(contracts),
        )

    @property
    def grid(self) -> Grid:
        """The finest."""
        return self.legs[0].grid

    @property
    def weights(self) -> list[Real]:
        return [leg.weight for leg in self.legs]

    def rows(self, grid: Grid) -> int:
        """The rows of the paths after today's."""
        return grid.steps if self.every_step else len(grid.knots)

    def row_nodes(self, grid: Grid) -> Real:
        """The node of each row, from today's."""
        return np.arange(grid.steps + 1) if self.every_step else grid.ends

    def on(self, grid: Grid) -> Self:
        return self._unchecked(legs=(Leg(grid=grid),))

    def refined(self, factor: int) -> Self:
        return self._unchecked(legs=tuple(leg._unchecked(grid=leg.grid.refined(factor)) for leg in self.legs))

    def in_scenario(self, contracts: int, spots: np.ndarray, passed: float) -> Self:
        """The same noise, for the list of contracts over again at each multiple of the spot.

        So many years have ``passed`` with the market standing still.
        """

        def moved(leg: Leg) -> Leg:
            rows, tied = (np.tile(each, len(spots)) for each in (leg.grid.rows, leg.grid.tied))
            return leg._unchecked(grid=leg.grid._replace(rows=rows, tied=tied, passed=passed))

        crowd = self.crowd and self.crowd._unchecked(members=self.crowd.members * len(spots))
        return self._unchecked(legs=tuple(map(moved, self.legs)), crowd=crowd, spots=spots.repeat(contracts))

    def market_of(self, number: int, market: Market) -> Market:
        """The market in which a contract is paid."""
        return market if self.spots is None else market._unchecked(spot=market.spot * self.spots[number])

    def cost_against(self, other: "Simulation") -> float:
        """About how many times as long a sample takes. Each leg pays on the rows of the longer."""
        steps, other_steps = (sum(leg.grid.steps for leg in each.legs) for each in (self, other))
        return max(steps / other_steps, len(self.legs) / len(other.legs))

    def with_halves(self, coarse: Grid, weights: tuple[Real, Real]) -> Self:
        """Two legs: ``coarse`` with each step halved, and ``coarse`` itself."""
        fine = Leg(grid=coarse.refined(2), weight=weights[0])
        return self._unchecked(legs=(fine, Leg(grid=coarse, weight=weights[1], factor=2)))

    def best_order(self) -> Real:
        """That of the bias. The path between the nodes is right to first order at best."""
        return self.scheme._best_order(1 if self.every_step else math.inf)

    def extrapolated(self) -> Self:
        """Richardson's combination of this grid with one of twice the steps."""
        excess = 1 / (2 ** self.best_order() - 1)
        return self.with_halves(self.grid, (1 + excess, -excess))

    @property
    def is_exact(self) -> bool:
        return math.isinf(self.scheme.weak_order) and not self.every_step

    def for_walk(self) -> Self:
        """Only what the walk reads, so that nothing else makes it compile anew."""
        unread: dict[str, Any] = dict.fromkeys(("smooth", "may_end_today", "weigh", "control", "unit"))
        return self._unchecked(legs=(), crowd=None, spots=None, **unread)

    def for_pay(self) -> Self:
        return self._unchecked(scheme=None, legs=(), coin=None, crowd=None, spots=None)


def plan_simulation(
    scheme: Scheme,
    contracts: Sequence[Contract],
    steps: int,
    smooth: bool,
    richardson: bool,
    free: bool = False,
    nodes: Real = None,
) -> Simulation:
    """``steps`` on one grid, or with Richardson extrapolation from a second grid of half as many.

    Steps come in pairs where the dates allow, so that the bias can be probed on a coarser grid. A lone
    grid is as even as can be, as in the papers, unless it is ``free`` to differ, or follows a model's own
    ``nodes``.
    """
    simulation = Simulation.plan(scheme, contracts, steps, smooth)
    extrapolate = richardson and not simulation.is_exact
    steps = math.ceil(steps / 2) if extrapolate else steps
    may_pair = extrapolate or free or nodes is not None
    paired = may_pair and steps % 2 == 0 and steps // 2 >= len(simulation.grid.knots)
    dates, steps = all_dates(contracts), steps // 2 if paired else steps
    if nodes is None:
        grid = build_grid(dates, steps, *date_needs(contracts))
    else:
        grid = grid_on(nodes, dates, contracts, steps)
    simulation = simulation.on(grid.refined(2) if paired else grid)
    return simulation.extrapolated() if extrapolate else simulation


def rows_of(simulation: Simulation, grid: Grid, contracts: Sequence[Contract]) -> list[jax.Array]:
    """For each contract, the row of each of its dates, in the shape of ``dates``."""
    rows = jnp.asarray(grid.ends)[grid.rows] if simulation.every_step else jnp.asarray(grid.rows)
    shapes = [np.shape(contract.dates()) for contract in contracts]
    parts = jnp.split(rows, np.cumsum([sum(map(np.size, _dates_of(each))) for each in contracts])[:-1])
    return [part[: math.prod(shape)].reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def all_dates(contracts: Sequence[Contract]) -> Real:
    dates = [each for contract in contracts for each in _dates_of(contract)]
    xp = array_module(*dates)
    return xp.concatenate([xp.ravel(xp.asarray(each, dtype=float)) for each in dates])


def _dates_of(contract: Contract) -> list[Real]:
    return [contract.dates()] if contract._drops is None else [contract.dates(), contract._drops]


def later_dates(contract: Contract) -> np.ndarray:
    """Its distinct dates after today, in order. They must be concrete."""
    dates = all_dates([contract])
    return np.unique(dates[dates > 0])


def final_dates(contracts: Sequence[Contract]) -> Real:
    """Which of ``all_dates`` end a contract."""
    dates = [concrete_if_known(all_dates([contract])) for contract in contracts]
    marks = [(each == each.max()) | c._separate_dates for each, c in zip(dates, contracts, strict=True)]
    return array_module(*marks).concatenate(marks)


def date_needs(contracts: Sequence[Contract]) -> tuple[Real, bool, bool]:
    """What a grid must know besides the dates: the last arguments of ``build_grid``."""
    by_period = any(contract._pays_returns for contract in contracts)
    return final_dates(contracts), by_period, all(contract._averages_dates for contract in contracts)


def planning_horizon(contracts: Sequence[Contract]) -> float:
    """The last date, or a cautious guess where ``jit`` or ``vmap`` hides it."""
    dates = concrete(all_dates(contracts))
    return 4.0 if dates is None else float(np.max(dates))
