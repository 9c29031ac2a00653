"""The trades of the sweep, in families of one kind, model and range of lives."""

import zlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from benchmarks.sweep import barrier_kinds, kinds, term_kinds
from benchmarks.sweep.scenarios import draw_scenario

# Enough for a family to meet each extreme of ``draw_scenario``. These trades take a minute or more each.
_FEW = 8


class Family(NamedTuple):
    """Trades that differ only in their numbers. ``options`` go to ``kind``."""

    kind: Callable[..., kinds.Trade]
    model: str
    lives: str
    options: Mapping[str, Any] = {}
    trades: int = 16

    @property
    def kind_name(self) -> str:
        return self.kind.__name__.replace("_", "-")

    @property
    def name(self) -> str:
        return f"{self.kind_name}/{self.model}/{self.lives}"

    def trade(self, number: int, seed: int = 0) -> kinds.Trade:
        """It depends on no other family, so adding one changes none of the rest."""
        rng = np.random.default_rng([seed, zlib.crc32(self.name.encode()), number])
        return self.kind(draw_scenario(rng, self.model, self.lives, number), **self.options)


FAMILIES = [
    Family(kinds.knock_out_at_barrier, "rough", "short", {"side": -1}),
    Family(kinds.knock_out_at_barrier, "bates", "short", {"side": 1}, _FEW),
    Family(kinds.knock_out_at_barrier, "curve", "3y", {"side": 1}),
    Family(kinds.knock_out_at_barrier, "heston", "10y", {"side": -1}, _FEW),
    Family(kinds.barrier_with_rebate, "heston", "short", {"knock": "up-and-out", "kind": "call"}),
    Family(kinds.barrier_with_rebate, "heston", "3y", {"knock": "down-and-in", "kind": "put"}, _FEW),
    Family(kinds.in_plus_out, "curve-jumps", "short", {"side": -1}, _FEW),
    Family(kinds.in_plus_out, "heston", "5y", {"side": -1, "dates": 5}),
    Family(kinds.in_plus_out, "rough", "short", {"side": 1, "dates": 12}),
    Family(barrier_kinds.double_barrier, "heston", "short", trades=_FEW),
    Family(barrier_kinds.double_no_touch, "rough", "short", trades=_FEW),
    Family(barrier_kinds.stopped_asset, "curve", "short", {"side": -1}, _FEW),
    Family(barrier_kinds.expired_barrier, "bates", "short"),
    Family(kinds.autocall, "rough", "3y", {"near": True}),
    Family(kinds.autocall, "bates", "short", {"near": True}),
    Family(kinds.autocall, "curve", "short", {"near": True}),
    Family(kinds.autocall, "heston", "5y", {"near": False}),
    Family(kinds.autocall, "rough", "short", {"near": False}),
    Family(kinds.one_fixing_asian, "heston", "short"),
    Family(kinds.one_fixing_asian, "rough", "10y"),
    Family(kinds.one_fixing_asian, "curve-jumps", "short"),
    Family(kinds.corridor, "rough", "short"),
    Family(kinds.corridor, "bates", "10y"),
    Family(kinds.variance_swap, "curve", "short"),
    Family(kinds.variance_swap, "bates", "3y"),
    Family(term_kinds.capped_variance_swap, "bates", "short", trades=_FEW),
    Family(term_kinds.volatility_swap, "rough", "short", trades=_FEW),
    Family(term_kinds.put_on_variance, "heston", "3y", trades=_FEW),
    Family(term_kinds.lagged_put, "curve", "3y", trades=_FEW),
    Family(term_kinds.begun_asian, "heston", "short", trades=_FEW),
    Family(term_kinds.late_average_strike, "rough", "short", trades=_FEW),
    Family(term_kinds.live_coupons, "heston", "short", trades=_FEW),
    Family(kinds.digital, "leveraged-curve", "short", trades=_FEW),
    Family(kinds.knock_out_at_barrier, "leveraged-heston", "short", {"side": -1}, _FEW),
    Family(kinds.in_plus_out, "leveraged-heston", "short", {"side": 1, "dates": 12}, _FEW),
    Family(kinds.autocall, "leveraged-rough", "short", {"near": False}, _FEW),
]
