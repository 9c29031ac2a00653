"""The non-central chi-squared inversion scheme."""

import jax

from jheston.dynamics import SquareRootVariance
from jheston.numerics.gamma_cache import DEFAULT_CELLS, build_cache
from jheston.record import count, static
from jheston.schemes.drift_interpolation import DriftInterpolation
from jheston.schemes.transition import Quantile, base_shape, cached_quantile, with_least_sigma


class NCI(DriftInterpolation):
    """Draws a Poisson count N by inversion, and reads the next variance from cached chi-squared quantiles.

    Van Haastrecht and Pelsser (2010), section 3.4. The cache holds d + 2N degrees of freedom for N below
    16, and larger counts are inverted directly at the same cost, so short steps are no slower. It is built
    inside ``jit``, once for all paths and steps.

    Attributes:
        martingale: Correct the drift so that the asset is a martingale. The correction needs ρσh below
            about 2, and longer steps are refused.
        weights: (γ₁, γ₂), the shares of a step's first and last variance in its integral. Unequal
            weights lower the weak order to 1.
        interpolation: "cubic" (monotone Hermite) or "linear".
        cells: The cache's cells for each count. At 0.05 degrees of freedom the defaults, 512 cubic or
            4,096 linear, give quantiles to a relative 1e-7 or 1e-4.
    """

    interpolation: str = static(default="cubic", choices=tuple(DEFAULT_CELLS))
    cells: int | None = count(at_least=64, default=None)

    def tables(self, model: SquareRootVariance, nodes: jax.Array) -> jax.Array:
        return build_cache(base_shape(with_least_sigma(model)), self.interpolation, self.cells)

    def _quantile(self, model: SquareRootVariance, tables: jax.Array) -> Quantile:
        return cached_quantile(model, tables)
