"""What ``MonteCarlo`` and ``QuasiMonteCarlo`` share: a mean over paths, on steps that its bias chooses."""

import math
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from jheston.contracts.american import Exercisable
from jheston.contracts.european import European
from jheston.dynamics import RoughVariance
from jheston.engine import bias
from jheston.engine.dividends import with_drops
from jheston.engine.grid import has_near_date
from jheston.engine.layout import Batches, Devices, check_mesh
from jheston.engine.noise import Noise, independent
from jheston.engine.plan import Problem, Simulation, all_dates, plan_simulation
from jheston.engine.rare_jumps import flag_rare_jumps
from jheston.engine.reduce import Sums, greeks_of, result_of
from jheston.engine.running import Runner
from jheston.engine.soundness import check_pairing, guard_derivatives, sound_greeks
from jheston.engine.watching import flag_unwatched
from jheston.market import Market
from jheston.methods.base import Contracts, Method
from jheston.methods.default_steps import default_steps
from jheston.methods.workload import check_work, widest_block
from jheston.models.base import Model, smooth_scheme
from jheston.noise.pseudo_random import seed_of
from jheston.record import Real, concrete, count, static
from jheston.results import Estimate, voided
from jheston.schemes.base import Scheme, check_scheme, extrapolates
from jheston.schemes.inverse_gaussian import InverseGaussian
from jheston.sensitivities import Greeks
from jheston.waiting import waiting

_PILOT = Batches.of(4096, first=2**32 - 4096, span=256)
_MOST_REFINEMENT, _MOST_PAST_OWN_GRID = 16, 4
# A crowd's tables hold many rows in many directions.
_WIDEST_IN_A_CROWD = 128


class Run(NamedTuple):
    """``estimates`` and ``biases`` are in the layout of ``sums.totals``.

    Attributes:
        estimates: They do not yet have their biases: see ``marked``.
        probe: The last that was run.
    """

    sums: Sums
    sizes: np.ndarray
    estimates: list[Any]
    biases: list[Any] | None
    probe: bias.Probe | None

    def marked(self, place: int) -> Any:
        """One contract's estimates, with their biases."""
        if self.biases is None:
            return self.estimates[place]
        return bias.with_biases([self.estimates[place]], [self.biases[place]])[0]


class Sampling(Method):
    """A subclass says what its noise is, and how its paths fall into independent batches."""

    # Whether the paths inside a batch are independent too.
    _independent: ClassVar[bool]
    # How many pseudo-random paths one of its own is typically worth, which the steps must keep up with.
    _worth: ClassVar[int]

    paths: int = count(at_least=2)
    steps: int | None = count(default=None)
    scheme: Scheme | None = None
    conditional: bool = static(default=True, choices=(True, False))
    richardson: bool | None = static(default=None, choices=(None, True, False))
    bias: bool = static(default=True, choices=(True, False))
    mesh: Mesh | None = static(default=None)

    def _check_structure(self) -> None:
        check_scheme(type(self).__name__, self.scheme)
        check_mesh(type(self).__name__, self.mesh)

    def compute_prices(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None
    ) -> tuple[Estimate, ...]:
        model, contracts, market = problem = self._prepared(Problem(model, contracts, market), key)
        simulation, valid = self._plan(problem)
        guarded = Problem(*guard_derivatives(simulation, *problem))
        run = self._refined(simulation, guarded, key, None)
        prices = [run.marked(place)["price"] for place in range(len(contracts))]
        return jax.device_put(voided(self._flagged(prices, simulation, problem), valid))

    def compute_greeks(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None, order: int
    ) -> tuple[Greeks, ...]:
        model, contracts, market = problem = self._prepared(Problem(model, contracts, market), key)
        simulation, valid = self._plan(problem)
        sound = sound_greeks(simulation, model, contracts, order)
        run = self._refined(simulation, problem, key, sound.second_order, sound.refused_totals())
        found = [greeks_of(run.marked(place), each, run.sizes) for place, each in enumerate(run.sums.totals)]
        return jax.device_put(voided(sound.without_refused(self._flagged(found, simulation, problem)), valid))

    def _prepared(self, problem: Problem, key: jax.Array | None) -> Problem:
        """With exercise rules, and with the dates that dividends add."""
        if any(isinstance(each, Exercisable) for each in problem.contracts):
            from jheston.exercise.rule import with_rules  # SciPy's solvers are slow to import

            model = problem.model
            named = self.scheme if type(model).default_scheme is Model.default_scheme else None
            if isinstance(model, RoughVariance) and not isinstance(self.scheme, InverseGaussian | None):
                raise ValueError(
                    "early exercise under a rough variance needs InverseGaussian; leave scheme out"
                )
            problem = with_rules(problem, smooth_scheme(model, named), seed_of(key, type(self).__name__))
        return problem._replace(contracts=with_drops(problem.contracts, problem.market))

    def _scheme_for(self, model: Model, contracts: Contracts) -> Scheme:
        raise NotImplementedError

    def _noise(self, key: jax.Array | None) -> Noise:
        raise NotImplementedError

    def _batches(self, width: int, share: float | None = None) -> Batches:
        """The paths, or about ``share`` as many for a probe, in blocks of ``width``."""
        raise NotImplementedError

    def _devices(self, widest: int) -> Devices:
        return Devices.plan(self.mesh, None, widest)

    def _with_options(self, simulation: Simulation, problem: Problem) -> Simulation:
        return simulation

    def _can_take(self, simulation: Simulation, problem: Problem) -> bool:
        """Whether a finer simulation than was asked for is within the limits."""
        try:
            check_work("", *problem[:2], simulation.scheme, simulation.grid.steps, [self.paths])
        except ValueError:
            return False
        return True

    def _has_room(self, problem: Problem) -> bool:
        """Whether it can simulate the problem, and twice as finely, as a probe may."""
        try:
            problem = problem._replace(contracts=with_drops(problem.contracts, problem.market))
            return self._can_take(self._plan(problem)[0].refined(2), problem)
        except ValueError:
            return False

    def _plan(self, problem: Problem) -> tuple[Simulation, Real]:
        """The simulation, and whether traced inputs suit it."""
        model, contracts, _ = problem
        scheme = self._scheme_for(model, contracts)
        if self.scheme is None and has_near_date(all_dates(contracts)):
            scheme = scheme._for_near_dates()
        # A model that was calibrated on a grid has made up for that grid's bias.
        nodes = model._own_nodes
        richardson = (
            extrapolates(scheme, self.scheme, self.richardson) if nodes is None else self.richardson is True
        )
        steps = self.steps or default_steps(scheme, model, contracts, self._worth * self.paths, richardson)
        check_work(type(self).__name__, model, contracts, scheme, steps, [self.paths])
        simulation = plan_simulation(
            scheme, contracts, steps, self.conditional, richardson, self.steps is None, nodes
        )
        valid = check_pairing(simulation, *problem)
        return self._with_options(simulation, problem), valid

    def _refined(
        self,
        simulation: Simulation,
        problem: Problem,
        key: jax.Array | None,
        second_order: tuple[str, ...] | None,
        refused: list[set[str]] | None = None,
    ) -> Run:
        """Steps that were left out grow until no bias stands out, other than in what is ``refused``."""
        most = simulation.grid.steps * (
            1 if self.steps else _most_refinement(simulation, problem, second_order)
        )
        noise = self._noise(key)
        while True:
            with waiting(f"{self.paths:,} paths of {simulation.grid.steps:,} steps"):
                run = self._run(simulation, problem, noise, second_order, refused)
            if run.biases is None:
                return run
            factor = min(bias.refinement_needed(run.estimates, run.biases), most // simulation.grid.steps)
            if factor == 1 or not self._can_take(simulation.refined(factor), problem):
                return run
            simulation = simulation.refined(factor)

    def _run(
        self,
        simulation: Simulation,
        problem: Problem,
        noise: Noise,
        second_order: tuple[str, ...] | None,
        refused: list[set[str]] | None,
        most_probes: int | None = None,
    ) -> Run:
        widest = widest_block(problem.contracts, simulation.grid.steps)
        devices = self._devices(_WIDEST_IN_A_CROWD if simulation.crowd else widest)
        runner = Runner(simulation, problem, noise, devices, second_order, self.paths)
        batches = self._batches(devices.width)
        if simulation.control:
            runner.fit_control(_PILOT)
        sums, sizes = runner(batches), batches.sizes.astype(np.int64) // simulation.unit
        estimates = [
            contract._with_own_bias(result_of(totals, sizes, sums.tally, moments, self._independent))
            for contract, totals, moments in zip(problem.contracts, sums.totals, sums.moments, strict=True)
        ]

        def probed(number: int, probe: bias.Probe) -> list[Any]:
            asked, other = _without_derivatives((problem, independent(noise, number)))
            pair, slopes = _without_derivatives((probe.simulation, runner.slopes))
            prober = Runner(pair, asked, other, devices, second_order, self.paths, runner.rows)
            prober.slopes = slopes if simulation.control else prober.slopes
            batches = self._batches(devices.width, probe.paths)
            found = prober(batches), batches.sizes.astype(np.int64) // simulation.unit
            return bias.ignoring(bias.biases_from(probe, *found, sums, sizes, self._independent), refused)

        probes, biases, last = bias.probes_for(simulation, problem), None, None
        for number, probe in enumerate(probes[:most_probes] if self.bias else (), start=1):
            if not self._can_take(probe.simulation, problem):
                break
            with waiting("estimating the bias"):
                biases, last = probed(number, probe), probe
            if not bias.in_doubt(probe, estimates, biases):
                break
        unknown = biases is None and (probes or not self.bias)
        return Run(sums, sizes, _without_bias(estimates) if unknown else estimates, biases, last)

    def _flagged(self, results: list[Any], simulation: Simulation, problem: Problem) -> tuple[Any, ...]:
        flagged = flag_unwatched(results, simulation.scheme, problem.model, problem.contracts)
        flagged = flag_rare_jumps(flagged, problem.model, problem.contracts, self.paths)
        return tuple(
            each._changed(["price"], contract._finished)
            if isinstance(each, Greeks)
            else contract._finished(each)
            for each, contract in zip(flagged, problem.contracts, strict=True)
        )


def whole_blocks(paths: float, width: int) -> int:
    """A probe's paths in one batch, so that none of a block's time is wasted."""
    return width * max(math.floor(paths / width + 0.25), 1)


def _most_refinement(simulation: Simulation, problem: Problem, second_order: tuple[str, ...] | None) -> int:
    if problem.model._own_nodes is not None:
        # Vanillas' prices are right on the model's own grid, and drift from the quotes on finer ones.
        vanillas = all(isinstance(each, European) for each in problem.contracts)
        return 1 if vanillas and second_order is None else _MOST_PAST_OWN_GRID
    # Where the time goes with the square of the steps, and the order is low, refining is of little use.
    return 1 if simulation.scheme._fixed_sizes and simulation.scheme.weak_order < 1 else _MOST_REFINEMENT


def _without_derivatives(tree: Any) -> Any:
    """Values that ``grad`` holds are known all the same, and then take the compiled stages."""
    return jax.tree.map(
        lambda leaf: jax.lax.stop_gradient(leaf) if (known := concrete(leaf)) is None else known, tree
    )


def _without_bias(estimates: list[Any]) -> list[Any]:
    return jax.tree.map(
        lambda each: each._unchecked(bias=None), estimates, is_leaf=lambda node: isinstance(node, Estimate)
    )
