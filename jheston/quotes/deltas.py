"""Vols by delta, as currency options are quoted, turned into vols by strike."""

import math
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jheston.quotes.errors import QuoteFileError
from jheston.quotes.settings import Ledger, ReadingOptions

_KINDS = {"c": "call", "call": "call", "p": "put", "put": "put", "rr": "reversal", "riskreversal": "reversal"}
_KINDS |= dict.fromkeys(("bf", "fly", "butterfly", "str", "strangle"), "butterfly")
_KIND, _SIZE = f"(?P<kind>{'|'.join(_KINDS)})", r"(?P<size>[1-9]\d?)(?:d|delta|δ)?"
_KINDS |= {"r": "reversal", "b": "butterfly"}
# Bloomberg writes 25R and 25B, and names the base currency, as in 25D Call EUR.
_BLOOMBERG = (r"(?P<size>5|[1-3][05])d?(?P<kind>r|b)", _SIZE + r"(?P<kind>call|put)(?!bid|ask|mid)[a-z]{3}")
_PILLARS = [re.compile(pattern) for pattern in (_SIZE + _KIND, _KIND + "d?" + _SIZE, *_BLOOMBERG)]
_AT_THE_MONEY = {"atm": "atm", "dns": "atm", "atmdns": "atm", "atmf": "forward"}
_BISECTIONS = 60


class Pillar(NamedTuple):
    kind: str
    delta: float = math.nan


def read_pillar(text: str) -> Pillar | None:
    """A label such as ATM, 25D Put, 10C, 25RR or BF10."""
    text = re.sub(r"[\s_-]+|\(%\)|%$|vol(atility)?\b", "", text[:40].casefold())
    if text in _AT_THE_MONEY:
        return Pillar(_AT_THE_MONEY[text])
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _PILLARS)), None)
    return Pillar(_KINDS[match["kind"]], int(match["size"]) / 100) if match else None


def with_outright_vols(frame: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """Turn each risk reversal into the call of its delta, and each butterfly into the put."""
    repeats = frame.duplicated(["time", "pillar", "delta", "side"])
    if (repeats & ~frame.duplicated(["time", "pillar", "delta", "bid", "ask", "mid"])).mean() > 0.3:
        raise QuoteFileError(
            "each delta has several vols at one expiry; keep one set, or name the column that tells them "
            "apart with --column underlying=NAME or --column quote_date=NAME"
        )
    combined = frame.pillar.isin(["reversal", "butterfly"])
    if not combined.any():
        return frame
    if frame.bid.notna().any() or frame[combined].duplicated(["time", "pillar", "delta"]).any():
        raise QuoteFileError("risk reversals and butterflies need one mid vol each; keep one day's mids")

    def of_kind(kinds: list[str], keys: list[str]) -> pd.Series:
        vols = frame.mid.where(frame.pillar.isin(kinds))
        return vols.groupby([frame[key] for key in keys]).transform("first")

    at_the_money = of_kind(["atm", "forward"], ["time"])
    if (frame.mid.abs() > at_the_money)[combined].mean() > 0.3:
        raise QuoteFileError(
            "risk reversals and butterflies exceed the vol at the money; write all in percent, or none"
        )
    strangle = at_the_money + of_kind(["butterfly"], ["time", "delta"])
    is_call = frame.pillar == "reversal"
    vol = strangle + np.where(is_call, 0.5, -0.5) * of_kind(["reversal"], ["time", "delta"])
    ledger.notes.append(
        "Butterflies are read as smile strangles: a wing's vol is ATM + butterfly ± risk reversal / 2."
    )
    frame = frame.assign(
        mid=frame.mid.mask(combined, vol),
        pillar=frame.pillar.mask(combined, np.where(is_call, "call", "put")),
    )
    return ledger.drop(frame, combined & vol.isna(), "incomplete smile")


def with_strikes(frame: pd.DataFrame, settings: ReadingOptions, ledger: Ledger) -> pd.DataFrame:
    """Give each vol the ``log_moneyness`` at which it has its delta."""
    if settings.delta_convention is None:
        raise QuoteFileError(
            "the vols are by delta, and their strikes depend on the convention; state it with "
            "--delta-convention spot, forward, spot-adjusted or forward-adjusted (delta_convention= in "
            "Python), where adjusted means that the delta includes the premium"
        )
    base, _, adjusted = settings.delta_convention.partition("-")
    time = frame.time.to_numpy()
    std = frame.mid.fillna((frame.bid + frame.ask) / 2).to_numpy() * np.sqrt(time)
    delta = frame.delta.to_numpy() / (_foreign_discount(frame) if base == "spot" else 1.0)
    side = np.where(frame.pillar == "put", -1.0, 1.0)
    wings = _adjusted_strike(delta, side, std) if adjusted else _plain_strike(delta, side, std)
    labelled = "forward" if (frame.pillar == "forward").any() else "neutral"
    neutral = (settings.atm_convention or labelled) == "neutral"
    middle = (-0.5 if adjusted else 0.5) * std**2 * neutral
    at_the_money = frame.pillar.isin(["atm", "forward"]).to_numpy()
    note = f"Strikes come from {base} deltas {'with' if adjusted else 'without'} the premium."
    if at_the_money.any():
        note += f" At the money is {'the delta-neutral straddle' if neutral else 'the forward'}"
        note += " (--atm-convention)."
    ledger.notes.append(note)
    frame = frame.assign(log_moneyness=np.where(at_the_money, middle, wings), side=0.0)
    return ledger.drop(frame, frame.log_moneyness.isna() & (std > 0) & ~frame.unreadable, "no such delta")


def _foreign_discount(frame: pd.DataFrame) -> np.ndarray:
    discount = frame.discount.fillna(np.exp(-frame.rate * frame.time))
    foreign = np.exp(-frame.dividend * frame.time).fillna(discount * frame.forward / frame.spot)
    if foreign.isna().all():
        raise QuoteFileError(
            "spot deltas need the foreign interest rate; give it as --dividend, with --rate and --spot"
        )
    return foreign.to_numpy()


def _plain_strike(delta: np.ndarray, side: np.ndarray, std: np.ndarray) -> np.ndarray:
    """The k = ln(K/F) at which N(±d₁) is ``delta``."""
    from scipy.special import ndtri

    return std**2 / 2 - side * std * ndtri(np.where(delta < 1, delta, np.nan))


def _adjusted_strike(delta: np.ndarray, side: np.ndarray, std: np.ndarray) -> np.ndarray:
    """The k at which exp(k)·N(±d₂) is ``delta``. A call's has two, and the market means the higher."""
    from scipy.special import log_ndtr

    def excess(k: np.ndarray) -> np.ndarray:
        return k + log_ndtr(-side * (k / std + std / 2)) - np.log(delta)

    low, high = np.log(delta) - 10 * std, 10 * std + std**2
    for _ in range(_BISECTIONS):
        k = (low + high) / 2
        rising = excess(k + 1e-7 * std) > excess(k)
        further = np.where(side > 0, rising | (excess(k) > 0), excess(k) < 0)
        low, high = np.where(further, k, low), np.where(further, high, k)
    return np.where(np.abs(excess(low)) < 1e-6, low, np.nan)
