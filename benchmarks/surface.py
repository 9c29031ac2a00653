"""Reprice the SPX quotes of 2023-02-15 under rough Heston and Heston, beside QuantLib."""

import jax
import numpy as np
import QuantLib as ql

import jheston as jh
from benchmarks import peers
from benchmarks.common import once, start, table, timed
from jheston.numerics.implied import total_std_numpy

ROUGH = jh.RoughHeston(v0=0.025, kappa=1.0, theta=0.07, sigma=0.45, rho=-0.7, hurst=0.1)
HESTON = jh.Heston(v0=0.0254, kappa=2.8957, theta=0.0613, sigma=1.0469, rho=-0.6838)
_PADE = ql.AnalyticRoughHestonEngine.Pade

# The model, the converged reference's tolerance, the tolerances to time, and QuantLib's engines.
SURFACES = {
    "rough": (
        ROUGH,
        1e-9,
        (1e-5, None),
        {
            "Adams": ql.AnalyticRoughHestonEngine,
            "Padé": lambda model: ql.AnalyticRoughHestonEngine(model, 128, 256, _PADE),
        },
    ),
    "heston": (HESTON, 1e-13, (1e-6, None), {"analytic": ql.AnalyticHestonEngine}),
}


def compare(chain, model, reference_tolerance, tolerances, engines, repeats):
    strike, time, market = chain.quotes.strike.to_numpy(), chain.quotes.time.to_numpy(), chain.market
    forward, discount = np.asarray(market.forward(time)), np.asarray(market.discount(time))
    calls, moneyness = jh.Call(strike=strike, expiry=time), strike / forward

    def vols(otm_prices):
        return total_std_numpy(otm_prices, np.log(moneyness)) / np.sqrt(time)

    def call_vols(estimate):
        return vols(np.asarray(estimate.value) / (discount * forward) - np.maximum(1 - moneyness, 0))

    reference = call_vols(jh.price(model, calls, market, jh.Fourier(tolerance=reference_tolerance)))
    options, theirs, rows = peers.quantlib_options(time, moneyness), [], []
    for name, engine in engines.items():
        runs = [
            once(peers.quantlib_pricer(options, engine(peers.quantlib_model(model)))) for _ in range(repeats)
        ]
        theirs.append(min(seconds for seconds, _ in runs))
        worst = 1e4 * np.max(np.abs(vols(runs[0][1]) - reference))
        rows.append([f"QuantLib, {name}", 1e3 * theirs[-1], "", worst, *[""] * len(engines)])
    for tolerance in tolerances:
        method = jh.Fourier(tolerance=tolerance)
        for label, price in (("jh.price", jh.price), ("jax.jit(jh.price)", jax.jit(jh.price))):
            jax.clear_caches()
            seconds, compiling, estimate = timed(
                lambda f=price, m=method: f(model, calls, market, m), 50 * repeats
            )
            worst = 1e4 * np.max(np.abs(call_vols(estimate) - reference))
            ratios = [f"{each / seconds:.0f}×" for each in theirs]
            rows.append(
                [f"`{label}`, tolerance {tolerance or 'default'}", 1e3 * seconds, compiling, worst, *ratios]
            )
    header = ["Pricer", "Time (ms)", "Compilation (s)", "Worst error (bp of vol)"]
    title = f"{type(model).__name__}, {len(strike):,} quotes on {len(set(time))} expiries"
    table(title, header + [f"Against {name}" for name in engines], rows)


def main():
    arguments = start(__doc__, SURFACES)
    chain = peers.real_chain()
    for name in arguments.only:
        model, reference_tolerance, tolerances, engines = SURFACES[name]
        chosen, repeats = (tolerances[:1], 1) if arguments.quick else (tolerances, 3)
        compare(chain, model, reference_tolerance, chosen, engines, repeats)


if __name__ == "__main__":
    main()
