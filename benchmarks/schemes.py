"""Error against time for every scheme, with PyFENG's beside them, and the cost of rough memory."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pyfeng
from matplotlib import colormaps
from matplotlib.figure import Figure

import jheston as jh
from benchmarks.common import OUTPUT, once, start, table

IMAGE = Path(__file__).parents[1] / "docs" / "images" / "schemes.png"
MARKET = jh.Market(spot=100.0)
MILD = jh.Heston(v0=0.09, kappa=2.0, theta=0.04, sigma=0.4, rho=-0.7)
WILD = jh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1.0, rho=-0.9)
ROUGH = jh.RoughHeston(v0=0.04, kappa=0.3, theta=0.04, sigma=0.4, rho=-0.7, hurst=0.1)
PANELS = {"Heston, Feller's condition holds": MILD, "Heston, far from it": WILD, "Rough Heston": ROUGH}
STEPS_BY_ORDER = {1: (16, 64), 2: (4, 16), 3: (4,), 4: (1,), math.inf: (1,)}
PEERS = {
    "PyFENG QE": (pyfeng.HestonMcAndersen2008, {}, (4, 16)),
    "PyFENG gamma expansion": (pyfeng.HestonMcChoiKwok2023PoisGe, {"kk": 4}, (1,)),
}


class Job(NamedTuple):
    """An at-the-money call. Models of one class share its compiled code."""

    model: object
    scheme: object
    steps: int
    paths: int
    expiry: float = 1.0


class Point(NamedTuple):
    steps: int
    seconds: float
    bias: float
    error: float


def compiled(jobs):
    """Each job's price as a function of the model, compiled while the next ones are traced."""

    def lowered(job):
        call = jh.Call(strike=100.0, expiry=job.expiry)
        method = jh.MonteCarlo(bias=False, paths=job.paths, steps=job.steps, scheme=job.scheme)
        return jax.jit(lambda m: jh.price(m, call, MARKET, method, key=jax.random.key(0))).lower(job.model)

    with ThreadPoolExecutor(2) as pool:
        pending = [pool.submit(lowered(job).compile) for job in jobs]
    return [each.result() for each in pending]


def exact_price(model, expiry):
    return float(jh.price(model, jh.Call(strike=100.0, expiry=expiry), MARKET).value)


def measure(job, price, model):
    """The best of three runs, or of fewer where they are slow."""
    best, spent = math.inf, 0.0
    for _ in range(3):
        seconds, estimate = once(lambda: price(model))
        best, spent = min(best, seconds), spent + seconds
        if spent > 0.3:
            break
    return Point(
        job.steps, best, float(estimate.value) - exact_price(model, job.expiry), float(estimate.error)
    )


def measure_peer(kind, options, job):
    """In 16 batches, which suits NumPy's caches and gives an error."""
    model, begin = job.model, time.perf_counter()
    settings = {"n_path": job.paths // 16, "dt": job.expiry / job.steps, "rn_seed": 0, **options}
    pricer = kind(model.v0, vov=model.sigma, rho=model.rho, mr=model.kappa, theta=model.theta, **settings)
    prices = [pricer.price(100.0, 100.0, job.expiry) for _ in range(16)]
    seconds = time.perf_counter() - begin
    return Point(
        job.steps, seconds, np.mean(prices) - exact_price(model, job.expiry), np.std(prices, ddof=1) / 4
    )


def accuracy(quick):
    paths, jobs = 2**12 if quick else 2**19, []
    for name in ["QE"] if quick else ["default", *jh.schemes.__all__]:
        scheme = None if name == "default" else getattr(jh.schemes, name)()
        if not scheme or isinstance(MILD, scheme.models):
            counts = STEPS_BY_ORDER[scheme.weak_order if scheme else 1]
            jobs += [(name, Job(MILD, scheme, steps, paths)) for steps in counts]
        if not scheme or isinstance(ROUGH, scheme.models):
            jobs += [(name, Job(ROUGH, scheme, steps, paths // 2)) for steps in (16, 64)]

    prices, results = compiled([job for _, job in jobs]), {}
    for title, model in PANELS.items():
        lines = results[title] = {}
        for (name, job), price in zip(jobs, prices, strict=True):
            if type(job.model) is type(model):
                lines.setdefault(name, []).append(measure(job, price, model))
        if model is not ROUGH:
            for name, (kind, options, counts) in PEERS.items():
                lines[name] = [measure_peer(kind, options, Job(model, None, n, paths)) for n in counts]
        rows = [(name, p.steps, describe(p), p.seconds) for name, points in lines.items() for p in points]
        table(f"{title}: exact {exact_price(model, 1.0):.4f}", ["Scheme", "Steps", "Bias", "Seconds"], rows)
    plot(results, OUTPUT / IMAGE.name if quick else IMAGE)


def describe(point):
    return "refused" if math.isnan(point.bias) else f"{point.bias:+.3f} ± {point.error:.3f}"


def plot(results, path):
    figure, handles = Figure(figsize=(12, 5.4), layout="constrained"), {}
    names = ["default", *jh.schemes.__all__, *PEERS]
    colours = ["black", *colormaps["tab10"].colors, *colormaps["Dark2"].colors]
    for axes, (title, lines) in zip(
        figure.subplots(1, 3, sharex=True, sharey=True), results.items(), strict=True
    ):
        for name, points in lines.items():
            _, seconds, bias, error = np.array(points).T
            index = names.index(name)
            style = "X--" if name in PEERS else "osD^v"[index % 5] + "-"
            (handles[name],) = axes.loglog(seconds, np.hypot(bias, error), style, color=colours[index])
        axes.set(title=title, xlabel="seconds")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("√(bias² + standard error²)")
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=6, frameon=False)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)


def speed(quick):
    """Case I of van Haastrecht and Pelsser (2010): ten years, at eight steps a year or in one."""
    paths, schemes = 2**12 if quick else 2**18, jh.schemes
    contests = {
        "QE": (schemes.QE(), 80, pyfeng.HestonMcAndersen2008, {}),
        "GammaExpansion": (schemes.GammaExpansion(), 1, pyfeng.HestonMcChoiKwok2023PoisGe, {"kk": 4}),
        "GammaExpansion, Glasserman-Kim": (
            schemes.GammaExpansion(form="glasserman-kim"),
            1,
            pyfeng.HestonMcGlassermanKim2011,
            {"kk": 4},
        ),
    }
    jobs = [Job(WILD, scheme, steps, paths, 10.0) for scheme, steps, *_ in contests.values()]
    jobs.append(Job(WILD, schemes.NCI(), 80, paths, 10.0))
    *ours, nci = (measure(job, price, WILD) for job, price in zip(jobs, compiled(jobs), strict=True))
    rows = []
    for (name, (_, steps, kind, options)), job, mine in zip(contests.items(), jobs, ours, strict=False):
        peer = measure_peer(kind, options, job)
        ratio = f"{peer.seconds / mine.seconds:.1f}×"
        rows.append((name, steps, mine.seconds, peer.seconds, ratio, describe(mine), describe(peer)))
    header = ["Scheme", "Steps", "Seconds", "PyFENG's", "Speed-up", "Bias", "PyFENG's"]
    table(f"Beside PyFENG, {paths:,} paths", header, rows)
    row = (ours[0].seconds, nci.seconds, f"{nci.seconds / ours[0].seconds:.2f}×")
    table("NCI beside QE at eight steps a year, in seconds", ["QE", "NCI", "Ratio"], [row])


def memory(quick):
    paths, counts = (2**8, (200,)) if quick else (2**12, (200, 600, 2000))
    jobs = [
        Job(ROUGH, jh.schemes.InverseGaussian(factors=n), steps, paths)
        for steps in counts
        for n in (12, None)
    ]
    points = [measure(job, price, ROUGH) for job, price in zip(jobs, compiled(jobs), strict=True)]
    rows = [
        (
            few.steps,
            few.seconds,
            1e9 * few.seconds / (paths * few.steps),
            exact.seconds,
            few.bias - exact.bias,
        )
        for few, exact in zip(points[::2], points[1::2], strict=True)
    ]
    header = ["Steps", "12 factors, seconds", "ns a path-step", "Exact kernel, seconds", "Price gap"]
    table(f"InverseGaussian on rough Heston, {paths:,} paths", header, rows)


if __name__ == "__main__":
    sections = {"accuracy": accuracy, "speed": speed, "memory": memory}
    arguments = start(__doc__, sections)
    for section in arguments.only:
        sections[section](arguments.quick)
