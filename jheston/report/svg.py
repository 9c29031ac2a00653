"""Small charts as inline SVG. Colours come from the page's style sheet."""

import html
import math
from collections.abc import Callable

import numpy as np

_LEFT, _RIGHT, _TOP, _BOTTOM = 44, 12, 10, 36


class Axis:
    """A scale from some values, with a margin around them, to pixels."""

    def __init__(self, values: np.ndarray, start: float, end: float, log: bool) -> None:
        self.log, self.start, self.end = log, start, end
        scaled = self._scaled(values)
        scaled = scaled[np.isfinite(scaled)]
        low, high = (scaled.min(), scaled.max()) if scaled.size else (0.0, 1.0)
        margin = 0.05 * (high - low) if high - low > 1e-3 * abs(high) + 1e-9 else 0.05 * abs(high) + 0.05
        self.low, self.high = float(low - margin), float(high + margin)

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        values = np.ravel(np.asarray(values, float))
        return np.log10(np.where(values > 0, values, np.nan)) if self.log else values

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self.start + (self._scaled(values) - self.low) / (self.high - self.low) * (
            self.end - self.start
        )

    def ticks(self, most: int) -> np.ndarray:
        """Round values inside the range."""
        low, high = (10**self.low, 10**self.high) if self.log else (self.low, self.high)
        if self.log and high > 5 * low:
            decades = 10.0 ** np.arange(math.floor(self.low), math.ceil(self.high) + 1)
            for factors in ((1, 2, 5), (1, 3), (1,)):
                ticks = np.outer(decades, factors).ravel()
                ticks = ticks[(ticks >= low) & (ticks <= high)]
                if len(ticks) <= most + 1:
                    break
            return ticks[:: 1 + len(ticks) // (most + 2)]
        unit = 10 ** math.floor(math.log10((high - low) / most))
        step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor * most >= high - low)
        return step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)


class Chart:
    """Axes that cover ``x`` and ``y``, to which marks are added. Points that are not finite are skipped."""

    def __init__(
        self,
        x: np.ndarray,
        y: np.ndarray,
        labels: tuple[str, str],
        *,
        size: tuple[int, int] = (520, 280),
        log: tuple[bool, bool] = (False, False),
    ) -> None:
        self.labels, self.size = labels, size
        self.x = Axis(x, _LEFT, size[0] - _RIGHT, log[0])
        self.y = Axis(y, size[1] - _BOTTOM, _TOP, log[1])
        self.marks: list[str] = []

    def _path(self, style: str, draw: Callable[..., str], x: np.ndarray, *ys: np.ndarray) -> None:
        points = np.column_stack([self.x(x), *map(self.y, ys)])
        steps = "".join(draw(*point) for point in points[np.isfinite(points).all(axis=1)].tolist())
        if steps:
            self.marks.append(f'<path class="{style}" d="M{steps[1:]}"/>')

    def line(self, x: np.ndarray, y: np.ndarray, style: str) -> None:
        if len(x) == 1:
            self.dots(x, y, style)
        else:
            self._path(style, "L{:.1f} {:.1f}".format, x, y)

    def dots(self, x: np.ndarray, y: np.ndarray, style: str) -> None:
        self._path(f"dots {style}", "M{:.1f} {:.1f}h0".format, x, y)

    def bars(self, x: np.ndarray, low: np.ndarray, high: np.ndarray, style: str) -> None:
        self._path(style, "M{:.1f} {:.1f}V{:.1f}".format, x, low, high)

    def svg(self, description: str) -> str:
        width, height = self.size
        bottom, right = height - _BOTTOM, width - _RIGHT
        xs, ys = self.x.ticks(width // 55), self.y.ticks(height // 36)
        grid = [f"M{x:.1f} {_TOP}V{bottom}" for x in self.x(xs)] + [
            f"M{_LEFT} {y:.1f}H{right}" for y in self.y(ys)
        ]
        texts = [
            f'<text x="{x:.1f}" y="{bottom + 14}">{tick:g}</text>'
            for tick, x in zip(xs, self.x(xs), strict=True)
        ]
        texts += [
            f'<text class="end" x="{_LEFT - 5}" y="{y + 4:.1f}">{tick:g}</text>'
            for tick, y in zip(ys, self.y(ys), strict=True)
        ]
        across, up = map(html.escape, self.labels)
        return (
            f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{html.escape(description)}">'
            f'<path class="grid" d="{"".join(grid)}"/>{"".join(texts)}'
            f'<text x="{(_LEFT + right) / 2}" y="{height - 5}">{across}</text>'
            f'<text transform="translate(10 {(_TOP + bottom) / 2}) rotate(-90)">{up}</text>'
            f"{''.join(self.marks)}</svg>"
        )
