"""The ``Multilevel`` method: its options, and the plan that they settle into."""

import math
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jheston.compiling import is_traced
from jheston.engine.controls import CONTROLS, check_control
from jheston.engine.dividends import with_drops
from jheston.engine.layout import check_mesh
from jheston.engine.noise import Random
from jheston.engine.plan import Problem, Simulation
from jheston.engine.rare_jumps import flag_rare_jumps
from jheston.engine.soundness import check_pairing, guard_derivatives, sound_greeks
from jheston.engine.watching import flag_unwatched
from jheston.limits import LEAST_RMSE
from jheston.market import Market
from jheston.methods.base import Contracts, Method
from jheston.methods.multilevel.couplings import COUPLINGS, coupling_for
from jheston.methods.multilevel.defaults import default_scheme, default_steps
from jheston.methods.multilevel.driver import LEAST_SAMPLES, Goal, run_adaptive
from jheston.methods.multilevel.hierarchy import Hierarchy
from jheston.methods.multilevel.pilot import run_from_pilot
from jheston.methods.multilevel.result import MultilevelEstimate
from jheston.methods.multilevel.sampler import Sampler
from jheston.methods.multilevel.summary import greeks_from, price_from
from jheston.methods.workload import check_work
from jheston.models.base import Model, scheme_for
from jheston.noise.pseudo_random import MAX_PATHS, seed_of
from jheston.record import Real, concrete, count, on_host, positive_setting, static
from jheston.results import Estimate, Status, voided
from jheston.schemes.base import Scheme, check_scheme
from jheston.sensitivities import Greeks
from jheston.waiting import waiting

_GOALS = ("rmse", "budget", "seconds")
_PROCEDURES = {"adaptive": (run_adaptive, 2**12), "pilot": (run_from_pilot, 2**16)}


class Multilevel(Method):
    """E P_L = E P_0 + Σ E(P_l − P_{l−1}), with most samples on the coarse, cheap grids (Giles, 2008).

    The result is a ``MultilevelEstimate``, whose ``error`` is the root mean square error, bias included.
    Given ``rmse``, ``budget`` or ``seconds``, the method picks its levels and samples, and stops at
    whichever it meets first. Given ``samples``, it is a fixed plan that works under ``jit`` and ``grad``.

    Attributes:
        rmse: The error to meet, for every price asked for. Missing it sets ``Status.TOLERANCE_MISSED``.
        budget: The most path-steps to simulate.
        seconds: The time to simulate for, compilation apart. The result then varies from run to run.
        samples: The number of samples on each level, coarsest first.
        scheme: One of ``jheston.schemes``. Left out, it is ``NCI`` for Heston's variance, and
            ``InverseGaussian`` for the others and for a barrier or an extreme that is watched continuously.
        steps: The number of steps on level 0, raised to one for each observation date if it is less.
        refinement: How many steps each one becomes on the next level: 4, or 2 for antithetic levels.
        levels: The number of levels, level 0 included, if the method is not to choose it.
        conditional: Integrate the asset's own noise out. False gives the estimators as published.
        coupling: "path-independent" draws the asset on the contract's dates alone. "standard" and
            "weighted" draw it on every step, and merge fine normals by their sum or by Zheng's weighted
            average. "antithetic" adds twins with swapped increments. Left out, it is the best that applies.
        control: A control variate on every level, as in ``MonteCarlo``. "auto" is "asset" where
            ``scheme`` is left out and ``conditional`` is on, and otherwise None.
        richardson: Cancel the leading term of the bias. It is on by default only when ``scheme`` is
            left out and the bias is of order 1: with ``InverseGaussian``, or a continuous contract.
        procedure: "adaptive" is Giles's. "pilot" fixes the plan from a regression on a pilot run.
        pilot: The samples that a level starts with: 4,096, or 65,536 for the pilot procedure.
        mesh: The ``jax.sharding.Mesh`` that shares the samples. The default has every device.
    """

    rmse: float | None = static(default=None)
    budget: float | None = static(default=None)
    seconds: float | None = static(default=None)
    samples: tuple[int, ...] | None = static(default=None)
    scheme: Scheme | None = None
    steps: int | None = count(default=None)
    refinement: int | None = count(at_least=2, default=None)
    levels: int | None = count(at_least=2, default=None)
    conditional: bool = static(default=True, choices=(True, False))
    coupling: str | None = static(default=None, choices=(None, *COUPLINGS))
    control: str | None = static(default="auto", choices=("auto", None, *CONTROLS))
    richardson: bool | None = static(default=None, choices=(None, True, False))
    procedure: str = static(default="adaptive", choices=tuple(_PROCEDURES))
    pilot: int | None = count(at_least=LEAST_SAMPLES, default=None)
    mesh: Mesh | None = static(default=None)

    def _check_structure(self) -> None:
        check_scheme("Multilevel", self.scheme)
        if self.scheme is not None:
            coupling_for(self.scheme, self.coupling)
        check_mesh("Multilevel", self.mesh)
        goals = {name: getattr(self, name) for name in _GOALS if getattr(self, name) is not None}
        self.__dict__.update(
            {name: positive_setting("Multilevel", name, value) for name, value in goals.items()}
        )
        if self.samples is None and not goals:
            raise _refusal(
                "rmse", None, "given, as in Multilevel(rmse=0.01), unless budget, seconds or samples is"
            )
        if self.samples is not None:
            self.__dict__["samples"] = _sample_counts(self.samples)
            for name in (*goals, *(["levels"] if self.levels else [])):
                raise _refusal(name, getattr(self, name), "left out when samples fixes the plan")
        if self.rmse and self.rmse < LEAST_RMSE and list(goals) == ["rmse"]:
            raise _refusal(
                "rmse",
                self.rmse,
                f"at least the limit of {LEAST_RMSE:g}, unless budget or seconds ends the run",
            )
        if self.procedure == "pilot" and list(goals) != ["rmse"]:
            raise _refusal("procedure", "pilot", "'adaptive' unless rmse alone is given")

    def compute_prices(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None
    ) -> tuple[Estimate, ...]:
        contracts = with_drops(contracts, market)
        settled, hierarchy, valid = self._settle(model, contracts, market)
        inputs = guard_derivatives(hierarchy.coarsest, model, contracts, market)
        sampler = settled._sample(hierarchy, Problem(*inputs), key)
        prices = flag_rare_jumps(settled._estimates(sampler), model, contracts, int(sampler.counts[0]))
        return voided(flag_unwatched(prices, hierarchy.coarsest.scheme, model, contracts), valid)

    def compute_greeks(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None, order: int
    ) -> tuple[Greeks, ...]:
        contracts = with_drops(contracts, market)
        settled, hierarchy, valid = self._settle(model, contracts, market)
        sound = sound_greeks(hierarchy.coarsest, model, contracts, order)
        problem = Problem(model, contracts, market)
        found = () if self.samples else settled._estimates(settled._sample(hierarchy, problem, key))
        plan = found[0].plan if found else settled
        sampler = plan._sample(hierarchy, problem, key, sound.second_order)
        prices = enumerate(found or plan._estimates(sampler))
        results = [greeks_from(sampler, index, price) for index, price in prices]
        found = flag_unwatched(results, hierarchy.coarsest.scheme, model, contracts)
        return voided(
            sound.without_refused(flag_rare_jumps(found, model, contracts, int(sampler.counts[0]))), valid
        )

    def _settle(
        self, model: Model, contracts: Contracts, market: Market
    ) -> tuple["Multilevel", Hierarchy, Real]:
        """The method with every default filled in, its levels, and whether traced inputs suit them."""
        named = self.scheme or default_scheme(model, contracts)
        scheme = scheme_for(model, named)
        coupling = coupling_for(scheme, self.coupling)
        refinement = self.refinement or coupling.refinement
        if coupling.twins and refinement != 2:
            raise _refusal("refinement", refinement, "2 for antithetic levels; or use coupling='standard'")

        steps = self.steps or default_steps(scheme, model, contracts, coupling.steps_per_year)
        levels = 1 if math.isinf(scheme.weak_order) else self.levels or 3
        first_samples = self.samples or [self.pilot or LEAST_SAMPLES] * min(levels, 64)
        check_work("Multilevel", model, contracts, scheme, steps, first_samples, refinement)
        coarsest = Simulation.plan(scheme, contracts, steps, self.conditional)
        continuous = coarsest.every_step
        if continuous and self.coupling == "path-independent":
            raise _refusal("coupling", self.coupling, "'weighted' or 'standard' for a continuous contract")
        coarsest = coarsest._unchecked(every_step=continuous or self.coupling in ("standard", "weighted"))
        valid = check_pairing(coarsest, model, contracts, market)

        control = self.control
        if control == "auto":
            control = "asset" if self.scheme is None and coarsest.smooth and scheme._martingale else None
        check_control(control, coarsest, model, contracts)
        # The path between the nodes is right to first order at best, and an inexact factor to second.
        exact = all(factor.exact for factor in model.factors())
        best = concrete(scheme._best_order(1 if continuous else math.inf if exact else 2))
        order = 1.0 if best is None else float(best)  # no traced hurst gives more
        richardson = self.scheme is None and order == 1 if self.richardson is None else self.richardson
        if self.samples and len(self.samples) == 1 and order < math.inf:
            raise _refusal(
                "samples", self.samples, "for two levels or more, or the bias is unknown; use MonteCarlo"
            )

        weigh = coarsest.every_step and self.coupling != "standard" and not coupling.twins
        coarsest = coarsest._unchecked(ratio=refinement, weigh=weigh, coin=coupling.coin, control=control)
        hierarchy = Hierarchy(coarsest, coupling, refinement, order, richardson)
        settled = self._unchecked(
            scheme=named, steps=steps, refinement=refinement, control=control, richardson=richardson
        )
        return settled, hierarchy, valid

    def _sample(
        self,
        hierarchy: Hierarchy,
        problem: Problem,
        key: jax.Array | None,
        second_order: tuple[str, ...] | None = None,
    ) -> Sampler:
        noise = Random(seed=on_host(seed_of(key, "Multilevel")))
        if self.samples is None and is_traced((problem, noise)):
            raise ValueError(
                "Multilevel cannot choose its levels under jit, grad or vmap; price once outside them, "
                "and pass the result's plan as the method"
            )
        with waiting("multilevel") as progress:
            sampler = Sampler(hierarchy, problem, noise, self.mesh, progress, second_order)
            for samples in self.samples or ():
                sampler.add_level(samples)
            if self.samples is None:
                run, pilot = _PROCEDURES[self.procedure]
                run(sampler, Goal(self.rmse, self.budget, self.seconds, self.levels, self.pilot or pilot))
        return sampler

    def _estimates(self, sampler: Sampler) -> tuple[MultilevelEstimate, ...]:
        unused = dict.fromkeys((*_GOALS, "levels", "pilot"))
        plan = self._unchecked(samples=tuple(sampler.counts.tolist()), procedure="adaptive", **unused)
        estimates = [price_from(sampler, index, plan) for index in range(len(sampler.problem.contracts))]
        missed = int(Status.TOLERANCE_MISSED)
        return tuple(
            each._unchecked(status=each.status | (each.error > self.rmse) * missed) if self.rmse else each
            for each in estimates
        )


def _refusal(name: str, value: Any, allowed: str) -> ValueError:
    return ValueError(f"Multilevel: {name} is {value!r}; it must be {allowed}")


def _sample_counts(samples: Any) -> tuple[int, ...]:
    try:
        counts = np.asarray(samples, float)
    except (TypeError, ValueError):
        counts = np.zeros(0)
    if (
        counts.ndim != 1
        or not counts.size
        or not np.all((counts >= LEAST_SAMPLES) & (counts <= MAX_PATHS) & (counts % 1 == 0))
    ):
        raise _refusal("samples", samples, f"a list of whole numbers from {LEAST_SAMPLES} to {MAX_PATHS}")
    return tuple(int(each) for each in counts)
