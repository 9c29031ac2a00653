"""Multilevel Monte Carlo beside its three papers, and its realised errors.

Work is counted in path-steps, and timed in CPU seconds summed over the cores, compilation apart.
"""

import functools
import time
import warnings

import jax
import jax.numpy as jnp
import numpy as np

import jheston as jh
from benchmarks.common import start, table
from tests.reference import PUBLISHED

MARKET = jh.Market(spot=100.0)
CALL = jh.Call(strike=100.0, expiry=1.0)
CASES = {
    name: jh.Heston(v0=theta, kappa=kappa, theta=theta, sigma=sigma, rho=rho)
    for name, (kappa, theta, sigma, rho) in {
        "I": (1.0, 0.09, 1.0, -0.3),
        "II": (0.5, 0.04, 1.0, -0.9),
        "III": (0.3, 0.04, 0.9, -0.5),
        "IV": (6.2, 0.02, 0.6, -0.7),
    }.items()
}
SMITH = jh.Heston(v0=0.0194, kappa=1.0407, theta=0.0586, sigma=0.5196, rho=-0.6747)
ROUGH = jh.RoughHeston(v0=0.16, kappa=0.5, theta=0.16, sigma=0.5, rho=-0.6, hurst=0.1)
ROUGH_CALL = 14.321798  # by Fourier inversion
# Jeng and Kiliçman's Table 1: the standard deviation of the implied vol after a second, by (rho, hurst).
EXPIRIES = (1 / 52, 0.25, 0.5, 1.0)
TABLE_1 = {
    (-0.6, 0.1): (84, 84, 100, 123),
    (-0.6, 0.3): (25, 36, 45, 62),
    (-0.2, 0.1): (89, 107, 123, 156),
    (-0.2, 0.3): (33, 44, 62, 85),
}

zheng = functools.partial(
    jh.Multilevel, scheme=jh.schemes.NCI(martingale=False), steps=1, refinement=4, conditional=False
)
jeng = functools.partial(
    jh.Multilevel, scheme=jh.schemes.Euler(), steps=16, refinement=2, levels=5, conditional=False
)


def price(model, method, contract=CALL, seed=0, market=MARKET):
    return jax.block_until_ready(jh.price(model, contract, market, method, key=jax.random.key(seed)))


def cpu_timed(model, method):
    """The call's price, and the CPU seconds of a run that compiles nothing."""
    price(model, method)
    begin = time.process_time()
    result = price(model, method)
    return result, time.process_time() - begin


@functools.cache
def exact(model):
    return float(jh.price(model, CALL, MARKET).value)


def zheng_rates(quick):
    samples = (2**10,) * 3 if quick else (2**15,) * 5
    contracts = {
        "call": CALL,
        "Asian call": jh.Asian(strike=100.0, expiry=1.0),
        "lookback put": jh.Lookback(strike=100.0, expiry=1.0, kind="put"),
    }
    rows = []
    for name, model in {**CASES, "Smith": SMITH}.items():
        alone = price(model, zheng(samples=samples))
        standard, weighted = (
            price(model, zheng(samples=samples, coupling=coupling), list(contracts.values()))
            for coupling in ("standard", "weighted")
        )
        for contract, plain, better in zip(contracts, standard, weighted, strict=True):
            gain = plain.levels.variance[-1] / better.levels.variance[-1]
            check = max(each.levels.check.max() for each in (alone, plain, better))
            rows.append(
                [
                    name,
                    contract,
                    alone.beta if contract == "call" else "",
                    plain.beta,
                    better.beta,
                    gain,
                    check,
                ]
            )
    header = ["Case", "Contract", "β, path-independent (paper: 2)", "β, standard (1)", "β, weighted (1)"]
    table("Zheng: rates", [*header, "Variance, standard ÷ weighted", "Worst check"], rows)


def zheng_savings(quick):
    """Plain Monte Carlo's cost is the paper's: the same variance on every level in turn, summed."""
    errors, rows = (0.1,) if quick else (0.02, 0.01, 0.005), []
    for coupling, paper in (("path-independent", "2.4 to 12.1"), ("weighted", "2.2 to 6.7")):
        for name, model in CASES.items():
            runs = [price(model, zheng(rmse=rmse, coupling=coupling)) for rmse in errors]
            plain = [run.levels.fine_variance * run.levels.steps / run.standard_error**2 for run in runs]
            savings = [
                f"{each.sum() / run.cost:.1f} ({run.levels.steps[-1]})"
                for each, run in zip(plain, runs, strict=True)
            ]
            rows.append([coupling, name, *savings, plain[-1][-1] / runs[-1].cost, paper])
    header = [
        "Estimator",
        "Case",
        *(f"rmse {rmse}" for rmse in errors),
        "Last, against the finest grid alone",
        "Paper",
    ]
    table("Zheng: savings in path-steps over plain Monte Carlo (finest steps)", header, rows)


def zheng_rivals(quick):
    """Each rival's mean square error in the CPU time that NCI-MLMC takes, over NCI-MLMC's."""
    rmse, paths, rows = (0.1, 2**12, []) if quick else (0.005, 2**20, [])
    plain = functools.partial(jh.MonteCarlo, paths=paths // 4, conditional=False)
    for name, model in CASES.items():
        (alone, alone_time), (stepped, stepped_time) = (
            cpu_timed(model, zheng(rmse=rmse, coupling=coupling))
            for coupling in ("path-independent", "weighted")
        )
        gamma, seconds = cpu_timed(
            model, plain(steps=1, scheme=jh.schemes.GammaExpansion(terms=10, form="glasserman-kim"))
        )
        row = [name, alone_time, float(gamma.error**2 * seconds / alone_time / alone.error**2), stepped_time]
        for steps in (8, 32):
            result, seconds = cpu_timed(model, plain(steps=steps, scheme=jh.schemes.QE()))
            sharp = price(
                model,
                jh.MonteCarlo(bias=False, paths=paths, steps=steps, scheme=jh.schemes.QE(), control="asset"),
            )
            squared_bias = max((sharp.value - exact(model)) ** 2 - sharp.error**2, 0)
            row.append(float((squared_bias + result.error**2 * seconds / stepped_time) / stepped.error**2))
        rows.append(row)
    header = ["Case", "Path-independent, CPU s", "Gamma expansion (paper: 1.3 to 2.5)", "Weighted, CPU s"]
    header += ["QE, 8 steps (7.9 in case I)", "QE, 32 steps (2.0 in case I, up to 6.3)"]
    table(f"Zheng: mean square error at equal CPU time, over NCI-MLMC's at rmse {rmse}", header, rows)


def cosine_of_log_return(spot):
    return jnp.cos(2 * jnp.log(spot[-1] / 100))


def ninomiya_victoir(quick):
    model = jh.Heston(v0=0.09, kappa=2.0, theta=0.09, sigma=0.5, rho=-0.7)
    contracts = [jh.PathPayoff(function=cosine_of_log_return, times=[1.0]), jh.Put(strike=100.0, expiry=1.0)]
    # The means show above their noise on coarse grids only, and the variances settle on fine ones.
    coarse, fine = ((2**10,) * 3,) * 2 if quick else ((2**10, *[2**20] * 4), (2**15,) * 8)
    errors = (0.2, 0.1) if quick else (0.04, 0.02, 0.01, 0.005)
    put, rates, costs = exact(model), [], []  # the put is worth the call here
    for scheme, paper in ((jh.schemes.NinomiyaVictoir(), "2, 2"), (jh.schemes.GilesSzpruch(), "1, 2")):
        name, method = type(scheme).__name__, functools.partial(jh.Multilevel, scheme=scheme, steps=1)
        means, variances = (price(model, method(samples=samples), contracts) for samples in (coarse, fine))
        rates.append([name, means[0].alpha, variances[0].beta, paper, means[1].alpha, variances[1].beta])
        for procedure in ("adaptive", "pilot"):
            runs = [price(model, method(rmse=rmse, procedure=procedure), contracts)[1] for rmse in errors]
            work = np.array([run.levels.samples @ run.levels.cost for run in runs])
            scaled = [
                f"{each * rmse**2:.0f} ({run.levels.steps[-1]})"
                for each, rmse, run in zip(work, errors, runs, strict=True)
            ]
            worst = max(abs(run.value - put) / rmse for run, rmse in zip(runs, errors, strict=True))
            costs.append([name, procedure, *scaled, np.polyfit(np.log(errors), np.log(work), 1)[0], worst])
    table(
        "Antithetic levels: rates", ["Scheme", "α, smooth", "β, smooth", "Paper", "α, put", "β, put"], rates
    )
    header = [
        "Scheme",
        "Procedure",
        *(f"rmse {rmse}" for rmse in errors),
        "Power of rmse (paper: −2)",
        "Worst miss ÷ rmse",
    ]
    table("Antithetic levels: the put's path-steps × rmse² (finest steps)", header, costs)


def rough_efficiency(quick):
    paths, budget = (2**10, 1.2e7) if quick else (2**15, 6e7)
    euler = functools.partial(
        jh.MonteCarlo, paths=paths, steps=256, scheme=jh.schemes.Euler(), conditional=False
    )
    ours = functools.partial(jh.MonteCarlo, paths=32 * paths, steps=16, control="asset", antithetic=True)
    # Each with the paper's figure, and the path-steps of one path, where the result does not count its own.
    methods = {
        "Base": (euler(), 1, 2048),
        "Control variate, second-order step": (euler(control="second-order"), 11, 2048),
        "Control variate, exact": (euler(control="deterministic-variance"), 11, 2048),
        "Multilevel": (jeng(budget=budget), 12, None),
        "Multilevel, second-order control": (jeng(budget=budget, control="second-order"), 17, None),
        "Multilevel, exact control": (jeng(budget=budget, control="deterministic-variance"), 17, None),
        "Inverse Gaussian, 16 steps, conditional, antithetic, asset control": (
            ours(richardson=False),
            "",
            16,
        ),
        "The same, extrapolated": (ours(), "", 24),
        "`QuasiMonteCarlo`, 16 steps": (
            jh.QuasiMonteCarlo(bias=False, paths=32 * paths, steps=16, scramblings=32),
            "",
            24,
        ),
        "`Multilevel`'s defaults": (jh.Multilevel(budget=budget / 2), "", None),
    }
    rows, base = [], None
    for name, (method, paper, per_path) in methods.items():
        result, seconds = cpu_timed(ROUGH, method)
        error = float(result.error if per_path else result.standard_error)
        waste = error**2 * np.array([method.paths * per_path if per_path else result.cost, seconds])
        base = waste if base is None else base
        gains = [f"{gain:,.1f}" for gain in base / waste]
        rows.append([name, f"{result.value - ROUGH_CALL:+.4f} ± {error:.4f}", *gains, paper])
    header = ["Estimator", "Price − Fourier", "Efficiency by path-steps", "By CPU time", "Paper"]
    table("Rough Heston: variance × cost of the base estimator, over each one's", header, rows)

    rows = []
    for steps, count in (
        {16: 2**10}.items() if quick else {16: 2**18, 64: 2**17, 256: 2**16, 1024: 2**13}.items()
    ):
        result = price(ROUGH, euler(paths=count, steps=steps, conditional=True, control="asset"))
        rows.append(
            [
                steps,
                f"{result.value - ROUGH_CALL:+.3f} ± {result.error:.3f}",
                float(result.clipped) / count / steps,
            ]
        )
    table(
        "Rough Heston: the bias of Euler's scheme",
        ["Steps", "Price − Fourier", "Share of steps truncated"],
        rows,
    )


def rough_trends(quick):
    method, rows = jeng(budget=1.2e7 if quick else 2.5e7, control="second-order"), []
    for (rho, hurst), paper in TABLE_1.items():
        deviations = []
        for expiry in EXPIRIES:
            call = CALL.replace(expiry=expiry)
            result = price(ROUGH.replace(rho=rho, hurst=hurst), method, call)
            low, high = jh.implied_vol(result.value + result.standard_error * np.array([-1, 1]), call, MARKET)
            deviations.append(float(high - low) / 2e-5)
        rows.append(
            [rho, hurst, *(f"{own:.0f} ({theirs})" for own, theirs in zip(deviations, paper, strict=True))]
        )
    title = (
        f"Rough Heston: standard deviation of the implied vol × 10⁵ at {method.budget:g} path-steps (paper)"
    )
    table(title, ["rho", "hurst", "T = 1/52", "T = 1/4", "T = 1/2", "T = 1"], rows)


def honesty(quick):
    asian, bates = PUBLISHED["asian_geo_continuous_kw4"], PUBLISHED["mathworks_bates"]
    average, vanilla = asian["rows"][7], bates["rows"][2]
    cases = {
        "Heston call, case II": (CASES["II"], CALL, MARKET, exact(CASES["II"]), 0.002),
        "Heston, continuous geometric Asian": (
            jh.Heston(**asian["params"]),
            jh.Asian(strike=average["K"], expiry=average["T"], average="geometric"),
            jh.Market(spot=100.0, rate=0.05),
            average["value"],
            0.01,
        ),
        "Bates call": (
            jh.Bates(**bates["params"]),
            jh.Call(strike=vanilla["K"], expiry=vanilla["T"]),
            jh.Market(spot=80.0, rate=0.03, dividend=0.02),
            vanilla["value"],
            0.005,
        ),
        "Rough Heston call": (ROUGH, CALL, MARKET, ROUGH_CALL, 0.02),
    }
    rows, seeds = [], 2 if quick else 100
    for name, (model, contract, market, value, rmse) in cases.items():
        method = jh.Multilevel(rmse=rmse)
        runs = [price(model, method, contract, seed, market) for seed in range(seeds)]
        misses = np.array([run.value - value for run in runs]) / rmse
        reported, cost = np.mean([[run.error / rmse, run.cost] for run in runs], axis=0)
        flagged = sum(bool(run.status) for run in runs)
        rows.append([name, rmse, np.sqrt(np.mean(misses**2)), reported, misses.mean(), cost, flagged])
    header = [
        "Case",
        "rmse",
        "Realised ÷ rmse",
        "Reported ÷ rmse",
        "Mean miss ÷ rmse",
        "Path-steps",
        "Runs flagged",
    ]
    table(f"Realised errors of `Multilevel(rmse=)` over {seeds} seeds", header, rows)


SECTIONS = {
    section.__name__.replace("_", "-"): section
    for section in (
        zheng_rates,
        zheng_savings,
        zheng_rivals,
        ninomiya_victoir,
        rough_efficiency,
        rough_trends,
        honesty,
    )
}

if __name__ == "__main__":
    arguments = start(__doc__, SECTIONS)
    warnings.simplefilter("always", jh.AccuracyWarning)
    for name in arguments.only:
        SECTIONS[name](arguments.quick)
    print(f"\nIn all {time.process_time():.0f} CPU seconds.")
