"""A book's simulated contracts: their Greeks, and their prices in a scenario, all on one key."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jheston.contracts.early_exercise import EarlyExercise
from jheston.desk.figures import NO_BIAS, Figure, Valued
from jheston.desk.groups import Group, Planned, grouped
from jheston.engine import bias
from jheston.engine.plan import Problem, Simulation
from jheston.engine.reduce import deviations, greeks_of
from jheston.market import Market
from jheston.methods.sampling import Run, Sampling
from jheston.models.base import Model
from jheston.naming import kebab
from jheston.results import Estimate
from jheston.sensitivities import SECOND_ORDER, Greeks, assemble
from jheston.waiting import waiting

# A scenario is a difference on common paths, which needs fewer of them.
_SCENARIO_SHARE, _LEAST_SCENARIO_PATHS = 16, 4096


class Simulated:
    """The contracts that have no Fourier price, by their places in the book."""

    def __init__(self, model: Model, planned: dict[int, Planned], market: Market, key: jax.Array) -> None:
        self.model, self.market, self.key = model, market, key
        self._groups = [(each, each.simulation(self._problem(each))) for each in grouped(planned)]
        self._count = len(planned)

    def valued(self, order: int) -> dict[int, Valued]:
        found: dict[int, Valued] = {}
        for group, simulation in self._groups:
            with waiting(f"{len(found):,} of {self._count:,} trades are simulated"):
                found |= self._settled(group, simulation, order)
        return found

    def prices(self, model: Model, spots: Sequence[float], passed: float) -> dict[int, list[Figure]]:
        """Under another model and at each multiple of the spot, once some years have ``passed``."""
        found: dict[int, list[Figure]] = {}
        for group, simulation in self._groups:
            rule = group.first.contract
            if isinstance(rule, EarlyExercise) and rule.moves_with_spot:
                each = [self._with_new_rule(group, model, spot, [1.0], passed) for spot in spots]
                figures = [figure for (figure,) in each]
            elif isinstance(rule, EarlyExercise):
                figures = self._with_new_rule(group, model, 1.0, spots, passed)
            else:
                figures = self._in_scenario(group, simulation, model, self.market, spots, passed)
            found |= {n: figures[place :: len(group.planned)] for place, n in enumerate(group.planned)}
        return found

    def _with_new_rule(
        self, group: Group, model: Model, spot: float, spots: Sequence[float], passed: float
    ) -> list[Figure]:
        """The rule is fitted to the model, at one multiple of the spot."""
        ((number, planned),), market = (
            group.planned.items(),
            self.market._unchecked(spot=self.market.spot * spot),
        )
        if model is not self.model or spot != 1:
            planned = Planned.of(Problem(model, (planned.given,), market), planned.method, 1, self.key)
        return self._in_scenario(Group({number: planned}), planned.simulation, model, market, spots, passed)

    def _in_scenario(
        self,
        group: Group,
        simulation: Simulation,
        model: Model,
        market: Market,
        spots: Sequence[float],
        passed: float,
    ) -> list[Figure]:
        method = _for_scenarios(group.first.method)
        scenario = simulation.in_scenario(len(group.planned), np.asarray(spots, float), passed)
        problem = Problem(model, group.contracts * len(spots), market)
        # A small book is done sooner by the stages that it has compiled, although they do more.
        second_order = group.first.second_order if group.is_small else None
        run = method._run(scenario, problem, method._noise(self.key), second_order, None, most_probes=1)
        prices = method._flagged([each["price"] for each in run.estimates], scenario, problem)
        return [_figure(run, place, "price", each) for place, each in enumerate(prices)]

    def _problem(self, group: Group) -> Problem:
        return Problem(self.model, group.contracts, self.market)

    def _settled(self, group: Group, simulation: Simulation, order: int) -> dict[int, Valued]:
        """A contract whose bias is in doubt goes on alone, so that the others do not pay for its steps."""
        method, problem, second_order = group.first.method, self._problem(group), group.first.second_order
        refused = [each.sound.refused_totals()[0] if each.sound else set() for each in group.planned.values()]
        if len(group.planned) == 1:
            run = method._refined(simulation, problem, self.key, second_order, refused)
        else:
            run = method._run(simulation, problem, method._noise(self.key), second_order, refused, 1)
        found: dict[int, Valued] = {}
        for place, (number, planned) in enumerate(group.planned.items()):
            if len(group.planned) > 1 and _is_unsettled(run, place):
                alone = group.only(place)
                found |= self._settled(alone, alone.simulation(self._problem(alone)), order)
            else:
                found[number] = self._valued(planned, run, place, order, len(group.planned) > 1)
        return found

    def _valued(self, planned: Planned, run: Run, place: int, order: int, crowded: bool) -> Valued:
        def greeks(estimates: Any) -> Greeks:
            if planned.sound is None:
                found = _price_alone(estimates["price"], self.model, order, planned.refusal)
            else:
                found = greeks_of(estimates, run.sums.totals[place], run.sizes)
            problem = Problem(self.model, (planned.contract,), self.market)
            flagged = planned.method._flagged([found], planned.simulation, problem)
            return (planned.sound.without_refused(flagged) if planned.sound else flagged)[0]

        if np.ndim(run.estimates[place]["price"].value):
            raise ValueError(
                f"{type(planned.contract).__name__} has an array of prices; a trade must have one"
            )
        unmarked = greeks(run.estimates[place])
        figures = {name: _figure(run, place, name, each) for name, each in unmarked.to_dict().items()}
        marked = (
            unmarked._with({n: f.finished for n, f in figures.items()})
            if crowded
            else greeks(run.marked(place))
        )
        return Valued(marked, figures, kebab(type(planned.method).__name__))


def _for_scenarios(method: Sampling) -> Sampling:
    paths = max(2 * (method.paths // (2 * _SCENARIO_SHARE)), _LEAST_SCENARIO_PATHS)
    return method._unchecked(paths=min(paths, method.paths))


def _is_unsettled(run: Run, place: int) -> bool:
    if run.probe is None or run.biases is None:
        return False
    return bias.in_doubt_among_many(run.probe, run.estimates[place], run.biases[place])


def _figure(run: Run, place: int, name: str, estimate: Estimate) -> Figure:
    def named(results: list[Any]) -> Any:
        return results[place]["model"][name.removeprefix("model.")] if "." in name else results[place][name]

    own = named(run.biases) if run.biases else None if estimate.bias is None else NO_BIAS
    return Figure.by_sampling(estimate, deviations(named(run.sums.totals), run.sizes)[1], own)


def _price_alone(price: Estimate, model: Model, order: int, reason: str) -> Greeks:
    names = "price", "delta", "vega", "theta", "rho", *SECOND_ORDER * (order == 2)
    greeks = assemble({**dict.fromkeys(names, price), "model": dict.fromkeys(model.parameters(), price)})
    return greeks._without(greeks.to_dict().keys() - {"price"}, reason)
