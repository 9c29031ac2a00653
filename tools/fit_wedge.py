"""Fit the polynomial of ``jheston.numerics.wedge_quantile`` to the exact law, and write its table.

Run it as ``python tools/fit_wedge.py`` after a change to the polynomial's degrees or arguments.
"""

import math
from pathlib import Path

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ndtri
from scipy.stats import qmc

from jheston.numerics import wedge_quantile
from jheston.numerics.wedge import wedge_survival

ANGLES, STEPS = 16, 2**12


def exact_root(angle, clearance, rise, exponential):
    """y, by bisection of the exact law."""
    low, high = np.zeros_like(rise), np.full_like(rise, 8.0)
    for _ in range(20):
        root = (low + high) / 2
        span = np.sqrt(rise**2 + 2 * root**2)
        survival, end = wedge_survival(angle, clearance, (span + rise) / 2, np), (span - rise) / 2
        chance = (survival.weights * np.exp(-survival.rates * end)).sum(0) * (end > survival.least_end)
        above = chance > -np.expm1(-exponential)
        low, high = np.where(above, low, root), np.where(above, root, high)
    return (low + high) / 2


def sample(angle):
    """Steps spread as a simulation's are, but more widely: from nearly Brownian to nearly Lévy."""
    normals = ndtri(qmc.Sobol(5, seed=0).random(STEPS)).T
    shape, root = np.exp(2.5 * normals[0] - 1.5), 1.2 * normals[1]
    clearance = np.maximum((np.sqrt(root**2 + 4 * shape) - root) / 2, 1e-3)
    # The last term stands for the carry, which is most of a quiet step's rise.
    rise = math.cos(angle) * root + math.sin(angle) * normals[2] + normals[3] ** 3 / 3
    exponential = -np.log(0.5 - np.vectorize(math.erf)(0.8 * normals[4]) / 2)
    return 1 / (1 + clearance), rise, exponential**0.25, exact_root(angle, clearance, rise, exponential)


def fit(degrees, skew, rise, rank, exact):
    """Least squares in the height of the peak, which leaves errors that cancel from step to step."""
    scaled = np.stack(wedge_quantile.scaled_arguments(skew, rise, 1, rank, np), axis=1)
    basis = skew[:, None] * (scaled[:, None] ** wedge_quantile.powers_in(degrees)).prod(-1)

    def height(root):
        return np.sqrt(rise**2 + 2 * np.maximum(root, 0) ** 2)

    root = exact
    for _ in range(6):
        # The height's slope between the fit and the truth, kept off 0 so that neither strays unseen.
        slope = np.maximum(root + exact, 0.05) * 2 / (height(root) + height(exact) + 0.01)
        target = np.where((root < 0) & (exact < 0.02), np.maximum(root, -0.2), exact)
        coefficients = np.linalg.lstsq(basis * slope[:, None], (target - rank**2) * slope)[0]
        root = rank**2 + basis @ coefficients
    return coefficients


def main():
    places, fits = chebyshev.chebpts1(ANGLES), []
    for place in places:
        steps = sample((1 + place) * math.pi / 2)
        fits.append(np.hstack([fit(each, *steps) for each in (wedge_quantile.ROUGHLY, wedge_quantile.FULL)]))
    table = chebyshev.chebfit(places, fits, ANGLES - 1).T
    path = Path(wedge_quantile.__file__).with_name(wedge_quantile.TABLE)
    np.savetxt(path, table, fmt="%.6f", delimiter=",", header="Written by tools/fit_wedge.py")


if __name__ == "__main__":
    main()
