"""Whether the options are American: as the user, the file or the ticker says, or as the prices suggest."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jheston.quotes.cells import mapped
from jheston.quotes.errors import shown
from jheston.quotes.parity import Pairs, median_slopes
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.table import Table
from jheston.quotes.underlying import Product
from jheston.quotes.vendors import EUROPEAN, FUTURES_TICKER

DEAR_PUTS = "deep in-the-money puts are dearer than put-call parity allows"
BENT_PARITY = "call less put bends with the strike"


class Style(NamedTuple):
    """``is_american`` is None where nothing says. The prices may overrule what is not ``is_stated``."""

    is_american: bool | None
    evidence: str = ""
    is_stated: bool = False
    on_futures: bool = False


def find_style(
    options: pd.DataFrame, table: Table, product: Product, settings: ReadingOptions, ledger: Ledger
) -> tuple[pd.DataFrame, Style]:
    """Of a file that mixes the two styles, the commoner is kept."""
    name = product.name
    on_futures = table.vendor.on_futures or name == "VIX" or bool(re.fullmatch(FUTURES_TICKER, name))
    if settings.exercise:
        on_futures |= settings.exercise == "american-futures"
        return options, Style(settings.exercise != "european", "as asked", True, on_futures)
    if "style" in table.cells:
        styles = mapped(table.cells["style"][options.row.to_numpy()], lambda text: text[:1].upper())
        american, european = styles == "A", styles == "E"
        if american.any() or european.any():
            is_american = bool(american.sum() > european.sum())
            options = ledger.drop(options, european if is_american else american, "another exercise style")
            return options, Style(
                is_american, f"column {shown(table.names['style'])} says so", True, on_futures
            )
    if name in EUROPEAN or product.exchange.all_european or "delta" in options:
        return options, Style(False, on_futures=on_futures)
    if name.isalpha():
        evidence = f"{shown(name)} is not an index known to have European options"
        return options, Style(True, evidence, on_futures=on_futures)
    return options, Style(None, on_futures=on_futures)


def has_dear_puts(pairs: dict[int, Pairs], slices: pd.DataFrame) -> bool:
    """Whether call less put bends down at high strikes, beyond the spread, on most long expiries."""
    times, forwards, verdicts = slices.index.to_numpy(), slices.forward.to_numpy(), []
    for index, (strike, gap, spread) in pairs.items():
        low, high = strike < forwards[index], strike > 1.1 * forwards[index]
        if times[index] > 0.2 and low.sum() >= 3 and high.sum() >= 3:
            slope = np.median(median_slopes(strike[low][-100:], gap[low][-100:]))
            miss = gap - slope * strike - np.median((gap - slope * strike)[low])
            verdicts.append(np.mean(miss[high] < -spread[high] - 2e-4 * forwards[index]) > 0.7)
    return sum(map(bool, verdicts)) > len(verdicts) / 2


def has_bent_parity(pairs: dict[int, Pairs], slices: pd.DataFrame) -> bool:
    """Whether call less put is curved beyond its own noise, on two of the three longest expiries."""
    forwards, verdicts = slices.forward.to_numpy(), []
    for index in sorted(pairs)[-3:]:
        strike, gap, _ = pairs[index]
        near = np.abs(np.log(strike / forwards[index])) < 0.5
        if near.sum() >= 6:
            strike, gap = strike[near], gap[near]
            miss = gap + slices.discount.iloc[index] * strike
            x, y = (
                np.array([np.median(part) for part in np.array_split(each, 3)]) for each in (strike, miss)
            )
            bend = y[1] - np.interp(x[1], x[::2], y[::2])
            noise = np.median(np.abs(np.diff(miss, 2))) / np.sqrt(len(strike) / 3)
            verdicts.append(abs(bend) > 2.5 * noise + 2e-5 * forwards[index])
    return bool(verdicts and np.mean(verdicts) >= 0.5)
