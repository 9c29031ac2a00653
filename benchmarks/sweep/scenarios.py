"""Random models, markets, lives and distances to a barrier."""

import math
import tomllib
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jheston as jh
from benchmarks.sweep.displaced import displaced
from jheston.models.base import Model

FITS = tomllib.loads((Path(__file__).parent / "fits.toml").read_text())
MODELS = {
    "heston": jh.Heston,
    "bates": jh.Bates,
    "rough": jh.RoughHeston,
    "curve": jh.RoughHeston,
    "curve-jumps": jh.RoughHeston,
}
# Within each band of years the default steps are the same, so its trades share their compiled code.
LIVES = {"short": (1 / 365, 1.0), "3y": (2.55, 3.05), "5y": (4.55, 5.05), "10y": (9.1, 10.0)}
DISTANCES = (0.001, 0.4)
SPOT = 5000.0
_JITTER = 0.15


class Scenario(NamedTuple):
    """What a kind of trade builds on. ``distance`` is a barrier's from spot, as a share of spot."""

    rng: np.random.Generator
    model: Model
    market: jh.Market
    life: float
    distance: float

    def strike(self) -> float:
        """A strike within about one and a half standard deviations of the money."""
        parameters = self.model.parameters()
        variance = parameters["v0"] if "v0" in parameters else parameters["forward_variance"][0]
        return SPOT * math.exp(self.rng.uniform(-1.5, 1.5) * min(math.sqrt(variance * self.life), 0.35))

    def level(self, side: int) -> float:
        return SPOT * (1 + side * self.distance)


def draw_scenario(rng: np.random.Generator, model: str, lives: str, number: int) -> Scenario:
    """The trade's ``number`` picks the extremes, so that every family meets each of them."""
    life = _log_uniform(rng, LIVES[lives], {0: 0, 2: 1}.get(number))
    distance = _log_uniform(rng, DISTANCES, {4: 0, 2: 1}.get(number))
    rate, dividend = rng.uniform(0, 0.06), rng.uniform(0, 0.03)
    if model.startswith("curve"):
        rate = jh.Curve(times=[0.1, 1.5, 6.0], rates=rate + rng.normal(0, 0.004, 3))
    market = jh.Market(spot=SPOT, rate=rate, dividend=dividend)
    return Scenario(rng, _draw_model(rng, model, number), market, life, distance)


def _draw_model(rng: np.random.Generator, name: str, number: int) -> Model:
    if name.startswith("leveraged-"):
        return displaced(_draw_model(rng, name.removeprefix("leveraged-"), number))
    fits = list(FITS[name].values())
    fit = fits[rng.integers(len(fits))]
    drawn = {key: value * np.exp(rng.normal(0, _JITTER, np.shape(value))) for key, value in fit.items()}
    drawn["rho"] = {3: -0.999, 7: rng.uniform(-0.99, -0.9)}.get(number % 8, max(drawn["rho"], -0.95))
    if "hurst" in drawn:
        drawn["hurst"] = min(drawn["hurst"], 0.5)
        if number % 4 == 1:
            # A rougher fit to the same smile keeps the kernel's integral over the quotes' typical life.
            rougher = _log_uniform(rng, (0.03, 0.12), {1: 0}.get(number))
            drawn["sigma"] *= _kernel_integral(drawn["hurst"]) / _kernel_integral(rougher)
            drawn["hurst"] = rougher
    if "forward_variance" in drawn:
        drawn["forward_variance"] = jh.ForwardVariance(times=FITS["knots"], values=drawn["forward_variance"])
    return MODELS[name](**drawn)


def _kernel_integral(hurst: float, years: float = 0.25) -> float:
    return years ** (hurst + 0.5) / math.gamma(hurst + 1.5)


def _log_uniform(rng: np.random.Generator, ends: tuple[float, float], end: int | None = None) -> float:
    drawn = math.exp(rng.uniform(*np.log(ends)))
    return drawn if end is None else ends[end]
