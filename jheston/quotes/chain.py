"""``read_chain``: from a quote file of any layout to a clean chain."""

import dataclasses
import datetime as dt
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from jheston.market import Dividends, Market
from jheston.quotes.american.reading import european_prices
from jheston.quotes.american.style import find_style
from jheston.quotes.as_of import read_as_of
from jheston.quotes.checks import check_chain
from jheston.quotes.date_columns import read_dates
from jheston.quotes.dates import NEW_YORK
from jheston.quotes.dividends import read_dividends
from jheston.quotes.errors import QuoteFileError
from jheston.quotes.expiries import add_expiries
from jheston.quotes.filters import drop_old_trades, drop_unusable, select_quotes
from jheston.quotes.forwards import implied_spot, market_from_forwards
from jheston.quotes.layout import settle_layout
from jheston.quotes.loading import load_table
from jheston.quotes.months import check_months
from jheston.quotes.options import keep_best_venue, read_options
from jheston.quotes.quote_time import find_quote_time
from jheston.quotes.quoted import choose_quotes
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.timing import add_times
from jheston.quotes.underlying import choose_underlying
from jheston.quotes.units import settle_units

_COLUMNS = ["expiry", "time", "strike", "forward", "discount", "bid_vol", "ask_vol", "market_vol"]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Chain:
    """One day's quotes on one underlying, as the implied vols of European options.

    Attributes:
        quotes: A row per kept quote, by time and strike: ``expiry`` (the day of settlement), ``time``,
            ``strike``, ``forward``, ``discount``, ``bid_vol``, ``ask_vol`` and ``market_vol``. Expiries, and
            bid and ask vols, are missing where the source has none.
        market: Curves that reproduce every expiry's forward and discount, the spot that they imply,
            and any cash dividends that were given.
        as_of: The quote time in New York, or None where the source gives times to expiry and no date.
        option_count: The number of options in the source, kept and dropped.
        dropped: The number dropped for each reason.
        notes: What was assumed, a sentence each.
        warnings: Why the quotes may be misread, or may not suit a European model.
    """

    quotes: pd.DataFrame
    market: Market
    as_of: dt.datetime | None
    option_count: int
    dropped: dict[str, int]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        when = f", as of {self.as_of:%Y-%m-%d %H:%M}" if self.as_of else ""
        return (
            f"<Chain: {len(self.quotes):,} quotes of {self.option_count:,} options, "
            f"{self.quotes.time.nunique()} expiries, spot {self.market.spot:.6g}{when}>"
        )


def read_chain(
    source: str | os.PathLike[str] | IO[Any] | pd.DataFrame,
    *,
    as_of: str | dt.date | None = None,
    expiry: str | dt.date | None = None,
    exchange: str | None = None,
    sheet: str | Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    underlying: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    settlement: str | None = None,
    price_unit: str | None = None,
    delta_convention: str | None = None,
    atm_convention: str | None = None,
    spot: float | None = None,
    rate: float | None = None,
    dividend: float | None = None,
    dividends: Dividends | Mapping[Any, float] | pd.Series | Sequence[tuple[Any, float]] | None = None,
    exercise: str | None = None,
    min_days: float = 7,
    max_days: float | None = None,
    min_delta: float = 0.02,
    otm_only: bool = True,
    require_bid: bool = True,
    drop_arbitrage: bool = True,
) -> Chain:
    """Read option prices or implied vols from CSV, xlsx, Parquet, JSON or a DataFrame.

    Forwards and discounts come from put-call parity unless the source gives them. Time runs Act/365 to
    settlement on the exchange's clock: 09:30 New York for SPX, and 16:00 for SPXW. American options
    have the value of early exercise taken off their prices.

    Args:
        source: A path, an open file or a DataFrame.
        as_of: The quote time, in New York unless it names a zone or ``exchange`` is given. A date alone is
            a trading day. It overrides the source's own, and chooses among several days or snapshots.
        expiry: The expiry of a source that states none, or the one to keep.
        exchange: "new-york", "eurex", "nse", "24/7" or a time zone, where the source does not show it.
            ``as_of`` is then on its clock.
        sheet: The sheet of a workbook to read, or several to join.
        columns: Column names by meaning, as ``{"strike": "X"}``. They overrule what is recognised.
        underlying: The ticker to keep, where there are several.
        day_first: Whether 01/02/2024 is 1 February, where the source does not show it.
        decimal: The decimal mark, "." or ",", where the source does not show it.
        settlement: When third-Friday expiries settle, "open" or "close", where the source has no root.
        price_unit: What prices are in, "currency" or "underlying", where the source does not show it.
        delta_convention: For vols by delta: "spot" or "forward", or with the premium included,
            "spot-adjusted" or "forward-adjusted".
        atm_convention: For vols by delta, the strike at the money: "neutral" (the default) or "forward".
        spot: With ``dividend``, gives forwards where neither a column nor parity does.
        rate: A flat interest rate, in place of the one that parity implies.
        dividend: A flat dividend yield; see ``spot``. For American options, it also helps to tell the rate.
        dividends: Known cash dividends: a ``Dividends``, or amounts by ex-date, as ``{"2024-03-15": 1.59}``.
        exercise: "american", "american-futures" or "european", in place of what the source shows.
            "european" leaves the prices as they are.
        min_days: Drop options with fewer days to run.
        max_days: Drop options with more days to run.
        min_delta: Drop strikes whose out-of-the-money option has a smaller Black delta.
        otm_only: Drop in-the-money options.
        require_bid: Drop options with no bid.
        drop_arbitrage: Drop stale quotes: those that allow an arbitrage against neighbouring strikes or
            expiries, placeholders far wider than their neighbours, and last prices of earlier days.

    Raises:
        QuoteFileError: A ``ValueError`` that names the cause and the keyword or flag that settles it.
    """
    keywords: dict[str, Any] = locals() | {"columns": columns or {}}
    settings = ReadingOptions(
        **{field.name: keywords[field.name] for field in dataclasses.fields(ReadingOptions)}
    )
    is_path = isinstance(source, str | os.PathLike)
    if not (is_path or isinstance(source, pd.DataFrame) or hasattr(source, "read")):
        raise QuoteFileError(
            f"source is a {type(source).__name__}; it must be a path, an open file or a DataFrame"
        )
    path = source if is_path else None if isinstance(source, pd.DataFrame) else getattr(source, "name", None)
    ledger = Ledger()
    try:
        with np.errstate(all="ignore"):
            chain = _read(source, Path(str(path or "")).name, settings, ledger)
    except QuoteFileError as error:
        # An earlier doubt is often the real cause.
        doubts = [f" {warning}" for warning in ledger.warnings if "--" in warning]
        raise QuoteFileError(f"{source if is_path else 'Quotes'}: {error}{''.join(doubts)}") from None
    for warning in chain.warnings:
        warnings.warn(warning, stacklevel=2)
    return chain


def demo_chain() -> Path:
    """The path of a small synthetic chain in Cboe's layout, priced under rough Heston."""
    return Path(__file__).with_name("demo_chain.csv")


def _read(source: Any, name: str, settings: ReadingOptions, ledger: Ledger) -> Chain:
    table = load_table(source, settings, ledger)
    table.file_name = name
    settle_layout(table, settings, ledger)
    quoted = choose_quotes(table, settings, ledger)
    options = read_options(table, quoted, settings, ledger)
    count = len(options)
    options, product = choose_underlying(keep_best_venue(options, ledger), table, settings, ledger)
    options, style = find_style(options, table, product, settings, ledger)

    dates = read_dates(options, table, product, settings, ledger)
    exchange = dates.exchange
    options = add_expiries(options, table, dates, settings, ledger)
    given = read_as_of(options, table, dates, settings, ledger)
    options, when = find_quote_time(options, table, dates, given, settings, ledger)
    check_months(options, table, when.moment, ledger.warnings)
    if quoted.are_trades and settings.drop_arbitrage and dates.traded is not None:
        options = drop_old_trades(options, dates.traded, ledger)
    options = add_times(options, table, when.moment, exchange, settings, ledger)

    options, are_vols = settle_units(options, table, quoted, exchange, settings, ledger)
    options = drop_unusable(options, ledger)
    payouts = read_dividends(settings, when.moment, exchange, ledger)
    options, slices, spot = european_prices(options, are_vols, style, payouts, table, settings, ledger)
    options = select_quotes(options, are_vols, slices, settings, ledger)
    kept = slices.loc[options.time.unique()]
    spot = spot or _spot(slices, kept, ledger)
    check_chain(options, kept, spot, table, None if are_vols else quoted, product, when, ledger)
    return Chain(
        quotes=pd.DataFrame({name: options[name].to_numpy() for name in _COLUMNS}),
        market=market_from_forwards(kept.index, kept.forward, kept.discount, spot, payouts),
        as_of=when.moment and when.moment.replace(tzinfo=exchange.zone).astimezone(NEW_YORK),
        option_count=count,
        dropped=dict(ledger.dropped),
        notes=tuple(ledger.notes),
        warnings=tuple(ledger.warnings),
    )


def _spot(slices: pd.DataFrame, kept: pd.DataFrame, ledger: Ledger) -> float:
    """Expiries too short to fit still say where the index is."""
    sound = slices[(slices.forward.notna() & ~slices.stale) | slices.index.isin(kept.index)]
    forwards = (sound.forward + sound.paid / sound.discount).to_numpy()
    spot = implied_spot(sound.index.to_numpy(), forwards, sound.discount.to_numpy())
    if slices.spot.notna().any():
        stated = float(slices.spot.median())
        if abs(np.log(stated / spot)) < 0.001 + 0.1 * sound.index[0]:
            return stated
        ledger.notes.append(f"The stated spot, {stated:g}, does not fit the forwards; {spot:g} is used.")
    if not 0 < spot < np.inf:
        raise QuoteFileError("the forwards differ too much between expiries to be of one underlying")
    return spot
