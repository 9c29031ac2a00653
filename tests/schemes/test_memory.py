"""The default sum of exponentials against the rough kernel, on the grids that the methods plan."""

import math

import jax.numpy as jnp
import numpy as np
import pytest

import jheston as jh
from jheston.desk.groups import Planned, grouped
from jheston.engine.plan import Problem, all_dates
from jheston.schemes.memory import ExponentialMemory

ALPHA = 0.55
MODEL = jh.RoughHeston(v0=0.02, kappa=0.3, theta=0.1, sigma=0.45, rho=-0.7, hurst=ALPHA - 0.5)
MARKET = jh.Market(spot=100.0)


def kernel_error(simulation, contracts):
    """The worst relative error in what the first step's shock adds to the third step and later ones."""
    nodes = simulation.grid.nodes(all_dates(contracts))
    memory = ExponentialMemory(simulation.scheme.factors)
    decay, entering, _, _, leaving = memory.coefficients(ALPHA, jnp.asarray(nodes))
    states = entering[0] * np.cumprod(np.vstack([np.ones(memory.factors), decay[1:-2]]), axis=0)
    exact = np.diff(nodes[2:] ** ALPHA) / math.gamma(1 + ALPHA)
    return abs((states * leaving.values[0][1:-1]).sum(1) / exact - 1).max()


@pytest.mark.parametrize("gap", [1e-7, 3e-5, 1 / 365])
def test_two_close_dates_do_not_spoil_the_kernel(gap):
    """As when one trade has a date as 7/12, and another as 0.5833333."""
    contracts = tuple(jh.Asian(strike=100.0, fixings=[date, 1.0]) for date in (0.5, 0.5 + gap))
    problem, method = Problem(MODEL, contracts, MARKET), jh.QuasiMonteCarlo()
    alone = [Planned.of(Problem(MODEL, (each,), MARKET), method, 1, None) for each in contracts]
    (book,) = grouped(dict(enumerate(alone)))
    for simulation in (method._plan(problem)[0], book.simulation(problem)):
        assert kernel_error(simulation, contracts) < 2e-3
