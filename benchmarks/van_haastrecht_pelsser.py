"""Tables 3 to 6 of van Haastrecht and Pelsser (2010), ours beside theirs."""

import csv
import functools
import math
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jheston as jh
from benchmarks import common
from jheston.dynamics import Step
from jheston.engine.layout import default_mesh, map_over_devices
from jheston.noise.pseudo_random import PseudoRandom, seed_of
from jheston.schemes import NCI, NCIQE, QE, BroadieKaya, DriftInterpolation, Euler, KahlJaeckel, Smith

Z = 2.576  # standard errors in the half-width of a 99% interval
BLOCK = 1000
STRIKES = np.array([100.0, 140.0, 60.0])
SCHEMES = {
    "Euler-FT": Euler(),
    "IM-IJK": KahlJaeckel(),
    "QE-M": QE(),
    "NCI-M": NCI(),
    "NCI-QE-M": NCIQE(),
    "BK-DI-M": DriftInterpolation(),
}
SAME_LAW = {"NCI-M": "BK-DI-M", "BK-DI-M": "NCI-M"}


class Case(NamedTuple):
    table: int
    model: jh.Heston
    years: int
    rate: float = 0.0

    @property
    def market(self):
        return jh.Market(spot=100.0, rate=self.rate)

    @property
    def calls(self):
        return jh.Call(strike=STRIKES, expiry=self.years)


CASES = {
    "I": Case(3, jh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1.0, rho=-0.9), 10),
    # Table 2 prints kappa = 1, but Table 4's biases are those of Broadie and Kaya's kappa = 2.
    "II": Case(4, jh.Heston(v0=0.09, kappa=2.0, theta=0.09, sigma=1.0, rho=-0.3), 5, rate=0.05),
    "III": Case(5, jh.Heston(v0=0.04, kappa=0.3, theta=0.04, sigma=0.9, rho=-0.5), 15),
}
CASE_IV = Case(6, jh.Heston(v0=0.0194, kappa=1.0407, theta=0.0586, sigma=0.5196, rho=-0.6747), 4)
ASIAN_PRICE, ASIAN_PATHS = 9.712, 2_560_000
# The scheme, its steps a year, and the paper's RMSE and time over QE's.
TABLE_6 = {
    "QE-M": (QE(), 8, 0.009, 1.0),
    "NCI-M": (NCI(), 8, 0.009, 1.4),
    "NCI-QE-M": (NCIQE(), 8, 0.009, 1.1),
    "BK-DI-M": (DriftInterpolation(), 8, 0.011, 1.6),
    "Euler-R": (Euler(fix="reflection"), 100, 0.237, 9.7),
    "Euler-FT": (Euler(), 100, 0.010, 9.7),
    "IM-IJK": (KahlJaeckel(), 100, 0.018, 11.0),
    "AESM": (Smith(), 1, 0.008, 69.7),
    "Broadie-Kaya": (BroadieKaya(), 1, None, None),
}


class Bias(NamedTuple):
    """Exact less estimated, and the half-width of its 99% interval."""

    value: float
    width: float

    def distance(self, other):
        """The difference over the half-width of the joint interval."""
        return abs(self.value - other.value) / math.hypot(self.width, other.width)


def published():
    """The paper's biases by (case, strike, steps a year, scheme)."""
    lines = Path(__file__).with_suffix(".csv").read_text().splitlines()
    return {
        (row["case"], float(row["strike"]), int(row["steps_per_year"]), name): Bias(
            float(row[name]), float(row[f"{name} width"])
        )
        for row in csv.DictReader(line for line in lines if not line.startswith("#"))
        for name in SCHEMES
    }


@functools.partial(jax.jit, static_argnames="paths")
def growth(scheme, model, years, steps, seed, paths):
    """S/F at expiry on the very paths of ``jh.MonteCarlo``, with the step count as a run-time value.

    ``jh.price`` compiles for each count, which over 78 schemes and counts takes longer than the paths do.
    """
    nodes = jnp.stack([0.0, years / steps])

    def block(inputs, number):
        model, nodes, steps, seed, coefficients, tables = inputs
        noise = PseudoRandom(seed, number * BLOCK + jnp.arange(BLOCK, dtype=jnp.uint32))

        def advance(index, carry):
            step = Step(index, index * nodes[1], nodes[1], coefficients, tables)
            state, move = scheme.step(model, carry[0], step, noise.step(index, scheme.draws(model)))
            return state, carry[1] + move.drift, carry[2] + move.variance

        start = (scheme.start(model, nodes, BLOCK), jnp.zeros(BLOCK), jnp.zeros(BLOCK))
        _, drift, variance = jax.lax.fori_loop(0, steps, advance, start)
        return jnp.exp(drift + jnp.sqrt(variance) * noise.asset(1)[0])

    coefficients = jax.tree.map(lambda leaf: leaf[0], scheme.coefficients(model, nodes))
    inputs = (model, nodes, steps, seed, coefficients, scheme.tables(model, nodes))
    return map_over_devices(block, inputs, paths // BLOCK, default_mesh()).ravel()


def call_prices(case, scheme, per_year, paths, key, control):
    """Estimates at the three strikes and their standard errors, by (5.3) if ``control``."""
    steps, seed = case.years * per_year, seed_of(key, "growth")
    asset = 100 * np.asarray(growth(scheme, case.model, float(case.years), steps, seed, paths))
    payoffs = np.maximum(asset - STRIKES[:, None] * math.exp(-case.rate * case.years), 0)
    if control:
        slopes = (payoffs * (asset - asset.mean())).mean(1) / asset.var()
        payoffs -= slopes[:, None] * (asset - 100)
    return payoffs.mean(1), payoffs.std(1, ddof=1) / math.sqrt(paths)


def check_against_price(scheme, paths):
    """``growth`` must give what the public interface does."""
    case, key = CASES["II"], jax.random.key(0)
    method = jh.MonteCarlo(bias=False, paths=paths, steps=case.years, scheme=scheme, conditional=False)
    public = jh.price(case.model, case.calls, case.market, method, key=key)
    np.testing.assert_allclose(call_prices(case, scheme, 1, paths, key, False)[0], public.value, rtol=1e-9)


def measure(label, name, per_year, paths, repeat=0, **changes):
    """Our biases at the three strikes. Each cell, and each repeat of it, has noise of its own."""
    case, scheme = CASES[label], SCHEMES[name]
    case = case._replace(model=case.model.replace(**changes))
    key = jax.random.key(repeat * 10_000 + case.table * 1000 + list(SCHEMES).index(name) * 100 + per_year)
    values, errors = call_prices(case, scheme, per_year, paths, key, scheme._martingale)
    exact = np.asarray(jh.price(case.model, case.calls, case.market).value)
    return dict(zip(STRIKES, map(Bias, exact - values, Z * errors), strict=True))


def calls_table(label, frequencies, paths, theirs):
    ours = {
        (label, strike, per_year, name): bias
        for name in SCHEMES
        for per_year in frequencies
        for strike, bias in measure(label, name, per_year, paths).items()
    }

    def cell(*place):
        text = f"{ours[place].value:.3f} ({theirs[place].value:.3f})"
        return f"**{text}**" if ours[place].distance(theirs[place]) > 1 else text

    rows = [
        [f"{strike:g}", per_year, *(cell(label, strike, per_year, name) for name in SCHEMES)]
        for strike in STRIKES
        for per_year in frequencies
    ]
    title = f"Table {CASES[label].table}, case {label}: our bias (theirs), bold where they differ"
    common.table(title, ["Strike", "Steps a year", *SCHEMES], rows)
    return ours


def misprint_table(ours, theirs, paths):
    rows = []
    for name in SCHEMES:
        place = "II", 140.0, 1, name
        printed = measure("II", name, 1, paths, kappa=1.0)[140.0]
        rows.append([name, *(f"{bias.value:.3f}" for bias in (theirs[place], ours[place], printed))])
    header = ["Scheme", "Theirs", "Ours, κ = 2", "Ours, κ = 1 as printed"]
    common.table("Which κ is behind Table 4: strike 140, one step a year", header, rows)


def explain(ours, theirs, paths):
    """Count the differing cells, and run each again on fresh noise to see whose figure stands apart."""
    differing = [place for place in ours if ours[place].distance(theirs[place]) > 1]
    rows = []
    for name in SCHEMES:
        distances = np.array([ours[place].distance(theirs[place]) for place in ours if place[3] == name])
        rows.append([name, len(distances), (distances > 1).sum(), Z * np.sqrt((distances**2).mean())])
    title = f"{len(differing)} of {len(ours)} cells differ; chance alone gives {len(ours) / 100:.1f}"
    common.table(title, ["Scheme", "Cells", "Differing", "RMS difference, in standard errors"], rows)

    again, rows = functools.cache(measure), []
    for place in differing:
        label, strike, per_year, name = place
        second = again(label, name, per_year, paths, repeat=1)[strike]
        if second.distance(theirs[place]) <= 1:
            reason = "noise: a second run agrees"
        elif name in SAME_LAW and second.distance(theirs[label, strike, per_year, SAME_LAW[name]]) <= 1:
            reason = f"their noise: ours agrees with their {SAME_LAW[name]}, which has the same law"
        else:
            reason = "persists"
        figures = (f"{bias.value:.3f} ± {bias.width:.3f}" for bias in (theirs[place], ours[place], second))
        rows.append([label, f"{strike:g}", per_year, name, *figures, reason])
    header = ["Case", "Strike", "Steps a year", "Scheme", "Theirs", "Ours", "Ours again", "Why"]
    common.table("The differing cells", header, rows)


def asian_table(names, paths):
    asian, rows, times = jh.Asian(strike=100.0, fixings=np.arange(1.0, 5.0)), [], []
    for number, name in enumerate(names):
        scheme, per_year, their_rmse, their_time = TABLE_6[name]
        method = jh.MonteCarlo(bias=False, paths=paths, steps=4 * per_year, scheme=scheme, conditional=False)
        work = functools.partial(
            jh.price, CASE_IV.model, asian, CASE_IV.market, method, key=jax.random.key(number)
        )
        seconds, _, estimate = common.timed(work, repeats=1)
        bias, error = ASIAN_PRICE - float(estimate.value), float(estimate.error)
        times.append(seconds)
        row = [name, per_year, f"{bias:.3f} ± {Z * error:.3f}", f"{math.hypot(bias, error):.3f}"]
        if their_rmse is None:
            rows.append([*row, "", "", seconds, seconds / times[0], ""])
            continue
        # An RMSE holds the size of their bias, with their own standard error.
        their_error = error * math.sqrt(paths / ASIAN_PATHS)
        size = Bias(math.sqrt(max(their_rmse**2 - their_error**2, 0)), Z * their_error)
        differs = "yes" if Bias(abs(bias), Z * error).distance(size) > 1 else "no"
        rows.append([*row, f"{their_rmse:.3f}", differs, seconds, seconds / times[0], their_time])
    header = ["Scheme", "Steps a year", "Bias", "RMSE", "Theirs", "Differs", "Seconds", "Over QE", "Theirs"]
    common.table(f"Table 6, case IV: the Asian call on {paths:,} paths", header, rows)
    print("\nOur Euler-R takes |V| everywhere (Lord et al.); the paper does not write out its reflection.")


def main():
    arguments = common.start(__doc__, ("calls", "asian"))
    quick = arguments.quick
    if "calls" in arguments.only:
        paths, frequencies = (10_000, (1, 2)) if quick else (10**6, (1, 2, 4, 8, 16, 32))
        for scheme in [QE()] if quick else SCHEMES.values():
            check_against_price(scheme, paths)
        ours, theirs = {}, published()
        for label in CASES:
            ours |= calls_table(label, frequencies, paths, theirs)
        misprint_table(ours, theirs, paths)
        explain(ours, theirs, paths)
    if "asian" in arguments.only:
        asian_table(*((["QE-M"], 10_000) if quick else (TABLE_6, ASIAN_PATHS)))


if __name__ == "__main__":
    main()
