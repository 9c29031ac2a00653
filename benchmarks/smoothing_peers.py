"""The time to an RMSE of 1e-5 of spot on Heston's at-the-money call and Asian, for us and for the peers."""

import jax
import numpy as np
import pyfeng
import QuantLib as ql

import jheston as jh
from benchmarks.common import once, table

TARGET = 1e-3
MARKET = jh.Market(spot=100.0)
CONTRACTS = {
    "call": jh.Call(strike=100.0, expiry=1.0),
    "Asian": jh.Asian(strike=100.0, fixings=np.arange(1, 13) / 12),
}
MODELS = {
    "mild": jh.Heston(v0=0.04, kappa=1.5, theta=0.04, sigma=0.5, rho=-0.7),
    "hard": jh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1.0, rho=-0.9),
}
# The calls are Fourier prices, and the Asians come from the section "references".
REFERENCES = {
    ("mild", "call"): 7.024291,
    ("mild", "Asian"): 4.48630,
    ("hard", "call"): 4.403384,
    ("hard", "Asian"): 3.28413,
}
OURS = {
    "call": jh.QuasiMonteCarlo(bias=False, paths=2**16, steps=1, scheme=jh.schemes.GammaExpansion()),
    "Asian": jh.QuasiMonteCarlo(
        bias=False, paths=2**12, steps=24, scheme=jh.schemes.QE(), control="geometric"
    ),
}
# QE's bias on these steps is already over the target. The peers' times leave it out, in their favour.
PEER_STEPS = {"mild": 24, "hard": 48}
RUNS = 16


def references(quick):
    method, rows = OURS["Asian"].replace(paths=2**10 if quick else 2**20, steps=96), []
    for name, model in MODELS.items():
        asian = jh.price(model, CONTRACTS["Asian"], MARKET, method, key=jax.random.key(99))
        call = jh.price(model, CONTRACTS["call"], MARKET)
        rows.append([name, f"{call.value:.6f}", f"{asian.value:.5f} ± {asian.error:.5f}"])
    table("Reference prices", ["Model", "Call, by Fourier", "Asian, on 96 steps"], rows)


def ours(case):
    """The time of a run, and the root mean square of the runs' misses, which includes the bias."""
    method = OURS[case[1]]
    inputs = MODELS[case[0]], CONTRACTS[case[1]], MARKET, method
    runs = [once(lambda n=n: jh.price(*inputs, key=jax.random.key(n))) for n in range(RUNS)]
    seconds, misses = np.array([(time, estimate.value - REFERENCES[case]) for time, estimate in runs]).T
    rmse = np.sqrt((misses**2).mean())
    label = f"jheston, {type(method.scheme).__name__}, {method.paths:,} Sobol paths"
    compiling = f" (compiles in {seconds[0] - min(seconds):.1f} s)" if case[0] == "mild" else ""
    return label + compiling, min(seconds), float(rmse)


def quantlib(case, traits, samples, **options):
    """The time, the price and any standard error of QuantLib's QE with the martingale correction."""
    today, model = ql.Date(1, 1, 2025), MODELS[case[0]]
    ql.Settings.instance().evaluationDate = today
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Thirty360(ql.Thirty360.BondBasis)))
    process = ql.HestonProcess(
        flat, flat, ql.QuoteHandle(ql.SimpleQuote(100.0)), *model.parameters().values()
    )
    dates = [today + ql.Period(month, ql.Months) for month in range(1, 13)]
    terms = ql.PlainVanillaPayoff(ql.Option.Call, 100.0), ql.EuropeanExercise(dates[-1])
    if case[1] == "call":
        option, engine = ql.VanillaOption(*terms), ql.MCEuropeanHestonEngine
    else:
        option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, *terms)
        engine = ql.MCDiscreteArithmeticAPHestonEngine
    steps = PEER_STEPS[case[0]]
    option.setPricingEngine(
        engine(process, traits, timeSteps=steps, requiredSamples=samples, seed=1, **options)
    )
    seconds, value = once(option.NPV)
    return seconds, value, option.errorEstimate() if traits == "pr" else None


def pyfeng_call(name, kind, paths, **options):
    """The time of one run, and the spread over runs, of PyFENG's antithetic conditional estimator."""
    model = MODELS[name]
    numbers = {"vov": model.sigma, "rho": model.rho, "mr": model.kappa, "theta": model.theta}
    pricers = [kind(model.v0, **numbers, n_path=paths, rn_seed=seed, **options) for seed in range(1, 41)]
    seconds, values = once(lambda: [pricer.price(100.0, 100.0, 1.0) for pricer in pricers])
    return seconds / len(values), float(np.std(values, ddof=1))


def peers(case, quick):
    """Each peer's name, time and error. Sobol points in QuantLib have no error but the actual one."""
    samples, steps = 2**8 if quick else 2**14, PEER_STEPS[case[0]]
    seconds, _, error = quantlib(case, "pr", samples, antitheticVariate=True)
    yield f"QuantLib, pseudo-random, antithetic, {steps} steps", seconds, error
    if case[1] == "Asian":
        # The control's own price is a fixed cost, which is left out.
        fixed = quantlib(case, "pr", 2, controlVariate=True)[0]
        seconds, _, error = quantlib(case, "pr", samples, controlVariate=True)
        yield "QuantLib, pseudo-random, geometric control", max(seconds - fixed, 0.0), error
    seconds, value, _ = quantlib(case, "ld", 2 * samples - 1)
    yield "QuantLib, Sobol (actual error)", seconds, abs(value - REFERENCES[case])
    if case[1] == "call":
        yield "PyFENG, QE", *pyfeng_call(case[0], pyfeng.HestonMcAndersen2008, samples // 2, dt=1 / steps)
        yield (
            "PyFENG, gamma expansion",
            *pyfeng_call(case[0], pyfeng.HestonMcChoiKwok2023PoisGe, samples, dt=1.0),
        )


def time_to_target(quick):
    rows = []
    for case in list(REFERENCES)[: 2 if quick else None]:
        label, seconds, rmse = ours(case)
        # We get no credit for an error below the target.
        own = seconds * max(rmse / TARGET, 1) ** 2
        rows.append([" ".join(case), label, seconds, rmse, own, ""])
        for label, seconds, error in peers(case, quick):
            needed = seconds * (error / TARGET) ** 2
            rows.append(["", label, seconds, error, f"{needed:,.2f}", f"{needed / own:,.0f}×"])
    header = [
        "Case",
        "Engine",
        "Seconds",
        "Error",
        "Seconds to 0.001, if error ∝ 1/√time",
        "Ours is sooner by",
    ]
    table("Time to an RMSE of 1e-5 of spot (target: 100× QuantLib's pseudo-random engine)", header, rows)
