"""Numerical smoothing, sparse grids and Sobol points, beside Bayer, Ben Hammouda and Tempone and the peers.

The sections "sparse-grid", "sobol" and "greeks" are timed. "references" runs only when it is named.
"""

import functools

import jax

import jheston as jh
from benchmarks import smoothing_peers
from benchmarks.common import start, table, timed
from jheston.engine.plan import plan_simulation
from jheston.methods.sparse_grid.method import Integrand
from jheston.methods.sparse_grid.search import Search

MARKET, UNIT = jh.Market(spot=100.0), jh.Market(spot=1.0)
CALL, DIGITAL = jh.Call(strike=100.0, expiry=1.0), jh.DigitalCall(strike=100.0, expiry=1.0)
HESTON = jh.Heston(v0=0.04, kappa=1.0, theta=0.0025, sigma=0.1, rho=-0.9)
EULER, OU = jh.schemes.Euler(), jh.schemes.OrnsteinUhlenbeck()

_GBM = jh.BlackScholes(vol=0.4)
_BASKET = (
    jh.BlackScholes(vol=[0.4] * 4, correlation=0.3),
    jh.Basket(strike=100.0, expiry=1.0),
    jh.Market(spot=[100.0] * 4),
)
# The problem, its scheme and steps, and the paper's price, relative error and ratio of times.
TABLE_5_1 = {
    "GBM digital": ((_GBM, DIGITAL, MARKET), EULER, 8, 0.42074, 0.007, 0.007),
    "GBM call": ((_GBM, CALL, MARKET), EULER, 8, 15.8519, 0.005, 0.008),
    "GBM basket": (_BASKET, EULER, 4, 11.04, 0.008, 0.074),
    "Heston digital": ((HESTON, DIGITAL, MARKET), OU, 4, 0.514593, 0.006, 0.062),
    "Heston call": ((HESTON, CALL, MARKET), OU, 4, 6.332542, 0.005, 0.172),
}


def sparse_grid(quick):
    """Monte Carlo takes the same steps, and enough paths for its bias and 95% band to fit the error."""
    prices, costs, paths = [], [], 2**10 if quick else 2**17
    for name, (problem, scheme, steps, exact, allowed, share) in list(TABLE_5_1.items())[
        -1 if quick else 0 :
    ]:
        method = jh.SparseGrid(tolerance=allowed * exact, steps=steps, scheme=scheme)
        search, _, found = timed(functools.partial(jh.price, *problem, method))
        reuse = timed(functools.partial(jax.jit(jh.price), *problem, found.plan), 20)[0]
        miss = abs(float(found.value) / exact - 1)
        prices.append(
            [
                name,
                f"{found.value:.6g}",
                str(exact),
                f"{miss:.2%}",
                f"{allowed:.1%}",
                steps,
                found.plan.points,
            ]
        )
        costs.append([name, 1e3 * search, 1e3 * reuse])
        for conditional in (False, True):
            sampled = jh.MonteCarlo(
                bias=False, paths=paths, steps=steps, scheme=scheme, richardson=True, conditional=conditional
            )
            seconds, _, estimate = timed(
                functools.partial(jax.jit(jh.price), *problem, sampled, key=jax.random.key(0)), 2
            )
            needed = paths * (1.96 * float(estimate.error) / ((allowed - miss) * exact)) ** 2
            seconds *= needed / paths
            costs[-1] += [
                f"{needed:,.0f}",
                1e3 * seconds,
                f"{found.plan.points / needed:.2%}",
                f"{reuse / seconds:.1%}",
            ]
        costs[-1].append(f"{share:.1%}")
    table(
        "Table 5.1: prices",
        ["Case", "Sparse grid", "Reference", "Error", "Paper's", "Steps", "Points"],
        prices,
    )
    columns = ["paths", "ms", "grid's work", "grid's time"]
    header = [f"{kind} MC: {column}" for kind in ("Plain", "Smoothed") for column in columns]
    table("Table 5.1: cost", ["Case", "Search, ms", "Grid, ms", *header, "Paper's time"], costs)


def differences(quick):
    levels, rows = range(1, 4 if quick else 9), []
    for scheme in (EULER, jh.schemes.Lognormal(), OU)[-1 if quick else 0 :]:
        integrand = Integrand(plan_simulation(scheme, [CALL], 4, True, False), HESTON, (CALL,), MARKET)
        search = Search(integrand, integrand.coordinates.size)
        search.add([()])
        for factor in range(4):
            indices = [((factor * integrand.coordinates.draws, level),) for level in (*levels, 12, 16)]
            search.add([((indices[0][0][0], level),) for level in range(1, 17)])
            sizes = [f"{abs(search.differences[index][0]):.0e}" for index in indices]
            rows.append([type(scheme).__name__, factor + 1, *sizes])
    header = ["Scheme", "Bridge factor", *(f"{2 * level + 1} nodes" for level in (*levels, 12, 16))]
    table("Figure C.1: first differences in the variance's factors, on 4 steps", header, rows)


def multilevel(quick):
    gbm, rows = jh.BlackScholes(vol=0.2), []

    def digital(model):
        return functools.partial(jh.price, model, DIGITAL, MARKET)

    def density(model):
        return functools.partial(jh.density, model, UNIT, 1.0, 1.0)

    # The run, the scheme, smoothing, the finest steps, and the paper's kurtosis and β. Its α and γ are all 1.
    studies = [
        ("6.1 GBM digital", digital(gbm), EULER, False, 256, 709, 0.5),
        ("6.1 GBM digital", digital(gbm), EULER, True, 256, 3, 1),
        ("6.2 Heston digital", digital(HESTON), EULER, False, 256, 245, 0.5),
        ("6.2 Heston digital", digital(HESTON), OU, True, 256, 7, 1),
        ("6.2 Heston digital", digital(HESTON), EULER, True, 256, 9, 1),
        ("6.3 GBM density", density(gbm), EULER, True, 256, 5, 1),
        ("6.4 Heston density", density(HESTON), OU, True, 256, 8, 1),
    ]
    for name, run, scheme, smooth, finest, kurtosis, beta in studies[-1 if quick else 0 :]:
        samples = [2**10] * 3 if quick else [2**15 if smooth and "GBM" in name else 2**18] * 5
        method = jh.Multilevel(
            samples=samples, steps=finest >> len(samples) - 1, refinement=2, scheme=scheme, conditional=smooth
        )
        study = run(method, key=jax.random.key(1))
        rates = [f"{rate:.2f}" for rate in (study.alpha, study.beta, study.gamma)]
        ours = [
            f"{study.value:.5f} ± {study.error:.5f}",
            f"{run().value:.5f}",
            f"{study.levels.kurtosis[-1]:.0f}",
        ]
        rows.append(
            [name, type(scheme).__name__, "yes" if smooth else "no", *ours, kurtosis, *rates, str(beta)]
        )
    header = [
        "Table",
        "Scheme",
        "Smoothed",
        "Value",
        "Fourier",
        "Kurtosis",
        "Paper's",
        "α",
        "β",
        "γ",
        "Paper's β",
    ]
    table("Tables 6.1 to 6.4, on 16 to 256 steps", header, rows)


def greeks(quick):
    from benchmarks import greeks_variance

    greeks_variance.report(quick)


SECTIONS = {
    "sparse-grid": sparse_grid,
    "differences": differences,
    "sobol": smoothing_peers.time_to_target,
    "multilevel": multilevel,
    "greeks": greeks,
    "references": smoothing_peers.references,
}

if __name__ == "__main__":
    arguments = start(__doc__, SECTIONS)
    for section in arguments.only if arguments.only != list(SECTIONS) else arguments.only[:-1]:
        SECTIONS[section](arguments.quick)
