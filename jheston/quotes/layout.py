"""Which layout a table has. Where a heading can mean several things, its cells decide."""

import math
import re

import numpy as np

from jheston.quotes.cells import is_number, lenient_numbers, mapped, plain_number, sample
from jheston.quotes.columns import PLACES, SYMBOLS, TIMES, simplified, years_in_unit
from jheston.quotes.context import extract_cells, identify_vendor, read_file_name, section_columns, title_spot
from jheston.quotes.dates import is_date, read_clock, read_month, tenor_years
from jheston.quotes.deltas import read_pillar
from jheston.quotes.errors import QuoteFileError, shown
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.symbols import symbol_form
from jheston.quotes.table import Table
from jheston.quotes.ticks import convert_ticks

SIDES = dict.fromkeys(("c", "call", "calls", "ce", "true", "1", "1.0", "+1"), 1.0)
SIDES |= dict.fromkeys(("p", "put", "puts", "pe", "false", "0", "0.0", "-1", "-1.0"), -1.0)


def settle_layout(table: Table, settings: ReadingOptions, ledger: Ledger) -> None:
    """Fix each column's meaning, and add those that the file's name and its sections give."""
    _drop_blank_columns(table)
    identify_vendor(table)
    _keep_option_rows(table, ledger)
    _drop_blank_columns(table)
    convert_ticks(table, ledger.notes)
    extract_cells(table)
    for meaning, cells in section_columns(table).items():
        if meaning not in table.cells:
            table.add(
                meaning, f"{meaning} of the section" + " (%)" * (meaning in ("rate", "dividend")), cells
            )
    _settle_symbols(table, settings)
    named = read_file_name(table)
    _settle_times(table, settings, ledger, is_dated=bool(named.expiry or settings.expiry))
    _settle_strikes(table, settings, ledger)
    _drop_volumes(table, settings)
    if named.root and not table.cells.keys() & {"root", *SYMBOLS}:
        table.add("root", "the file's name", named.root)
    if table.is_grid and "spot" not in table.cells and (spot := title_spot(table)):
        table.add("spot", "the title", spot)
    if not table.cells.keys() & {*PLACES, *SYMBOLS}:
        raise table.missing("strike")
    if not (table.cells.keys() & {*TIMES, *SYMBOLS} or named.expiry or settings.expiry):
        raise table.missing("expiry", otherwise="or if all expire together, give the day with --expiry")


def _drop_blank_columns(table: Table) -> None:
    for meaning in list(table.cells):
        if not sample(table.cells[meaning]):
            table.rename(meaning, None)
    if not table.cells:
        raise QuoteFileError("there are headings but no quotes under them")


def _keep_option_rows(table: Table, ledger: Ledger) -> None:
    """Leave out blank rows, repeated headings and footers."""
    keys = [meaning for meaning in (*PLACES, *SYMBOLS) if meaning in table.cells]
    if not keys:
        return
    headings = {"", *table.header}
    keyed = np.zeros(len(table.lines), bool)
    for meaning in keys:
        rest = np.flatnonzero(~keyed)
        keyed[rest] = mapped(
            table.cells[meaning][rest], lambda text: bool(re.search(r"\d", text) or read_pillar(text)), bool
        )
    rest = np.flatnonzero(~keyed)
    filled = np.sum(
        [mapped(cells[rest], lambda text: text not in headings, bool) for cells in table.cells.values()],
        axis=0,
    )
    keyed[rest[filled > 2]] = True
    text = {*table.lines[rest[(filled > 0) & (filled <= 2)]].tolist(), *table.remarks}
    if any(re.match(r"(grand )?totals?\b|sum\b", str(cells[-1]).lower()) for cells in table.cells.values()):
        text.add(int(table.lines[-1]))
    keyed &= ~np.isin(table.lines, list(text))
    if not keyed.any():
        raise QuoteFileError(
            f"no row has a number or an option symbol in column {shown(table.names[keys[0]])}; "
            "name the strikes with --column strike=NAME"
        )
    if text:
        ledger.notes.append(f"Rows that hold no option: {len(text)}, the first on line {min(text)}.")
    if not keyed.all():
        table.keep(keyed)


def _settle_symbols(table: Table, settings: ReadingOptions) -> None:
    for meaning in SYMBOLS:
        if meaning not in table.cells or table.mostly(meaning, symbol_form):
            continue
        texts = sample(table.cells[meaning])
        if meaning != "symbol":
            is_price = table.mostly(meaning, is_number)
            table.rename(meaning, meaning.replace("symbol", "price") if is_price else None)
        elif "SPXW" in texts or table.mostly(meaning, lambda text: text.upper() in ("SPXW", "SPXQ")):
            table.rename(meaning, "root")
        else:
            # Symbols of an unknown form differ from row to row, and have a strike in them.
            is_ticker = len(set(texts)) < 20 and not table.mostly(meaning, re.compile(r"\D.*\d{3}").search)
            is_ticker &= not simplified(table.names[meaning]).startswith("instrument")
            table.rename(meaning, "underlying" if is_ticker else None)
    if "type" in table.cells and "type" not in settings.columns:
        if table.mostly("type", symbol_form):
            table.rename("type", "symbol")
        elif not table.mostly("type", lambda text: text.lower() in SIDES):
            table.rename("type", None)
    if table.mostly("underlying", symbol_form):
        table.rename("underlying", "symbol")
    elif (
        simplified(table.names.get("underlying")) == "underlying"
        and "underlying" not in settings.columns
        and table.mostly("underlying", is_number)
    ):
        table.rename("underlying", "underlying_price")


def _drop_volumes(table: Table, settings: ReadingOptions) -> None:
    """Vol is short for volume too, which is whole and varies far more."""
    for meaning in table.cells.keys() & {"vol", "call_vol", "put_vol"} - settings.columns.keys():
        if re.fullmatch("(calls?|puts?|c|p)?vols?(calls?|puts?|c|p)?", simplified(table.names[meaning])):
            values = lenient_numbers(sample(table.cells[meaning]))
            if not (values % 1 > 0).any() and not np.nanmax(values, initial=0) < 10 * np.nanmin(
                values, initial=1e9
            ):
                table.rename(meaning, None)


def _is_tenor(text: str) -> bool:
    return not math.isnan(tenor_years(text))


def _settle_times(table: Table, settings: ReadingOptions, ledger: Ledger, is_dated: bool) -> None:
    if "time" in table.cells and "time" not in settings.columns:
        is_dated |= bool(table.cells.keys() & {"expiry", *SYMBOLS})
        texts = sample(table.cells["time"])
        texts = [] if all(plain_number(text) < 20_000 for text in texts) else texts
        dates, clocks = sum(map(is_date, texts)), sum(not is_date(t) and bool(read_clock(t)) for t in texts)
        if dates and clocks and 2 * (dates + clocks) > len(texts):
            table.rename("time", "last_trade")  # Today's trades show a time, and older ones a date.
        elif 2 * dates > len(texts):
            is_stamp = simplified(table.names["time"]) == "time" and (is_dated or "days" in table.cells)
            table.rename("time", "quote_date" if is_stamp or "expiry" in table.cells else "expiry")
        elif 2 * clocks > len(texts):
            table.rename("time", "quote_time")
    elif table.mostly("time", is_date):
        table.rename("time", "expiry")
    if table.mostly("time", read_month):
        table.rename("time", "expiry")
    if table.mostly("quote_time", is_date):
        table.rename("quote_time", "quote_date")
    elif table.mostly("quote_date", lambda text: not is_date(text) and read_clock(text)):
        table.rename("quote_date", "quote_time")
    if table.mostly("expiry", lambda text: _is_tenor(text) or plain_number(text) < 20_000):
        table.rename("expiry", "time")
    if table.mostly("time", _is_tenor):
        table.cells["time"] = mapped(table.cells["time"], tenor_years, float)
    elif "time" in table.cells:
        _settle_time_unit(table, settings, ledger, is_dated)


def _settle_time_unit(table: Table, settings: ReadingOptions, ledger: Ledger, is_dated: bool) -> None:
    name, is_named = table.names["time"], "time" in settings.columns
    has_better = bool(table.cells.keys() & {"expiry", "days"})
    if (unit := years_in_unit(name)) != 1:
        if (has_better or is_dated) and not is_named:
            table.rename("time", None)  # Months and weeks are rounded.
        else:
            table.cells["time"] = unit * mapped(table.cells["time"], plain_number, float)
        return
    times = np.array([plain_number(text) for text in sample(table.cells["time"])])
    times = times[np.isfinite(times)]
    if is_named or not len(times):
        return
    if np.median(times) > 20 or times.max() > (12 if (times % 1 == 0).all() else 50):
        if not has_better:
            raise QuoteFileError(
                f"column {shown(name)} reaches {times.max():g}, which may be days or years; "
                f"settle it with --column {shown('days=' + name)} or --column {shown('time=' + name)}, "
                "or if they are months, write them as 6M"
            )
        table.rename("time", None)
    elif not has_better and {3, 6} <= set(times) <= {1, 2, 3, 4, 6, 9, 12}:
        ledger.warnings.append(
            f"These quotes' times, {times.min():g} to {times.max():g}, are read as years. If they are "
            f"months, write them as 6M; if not, say so with --column {shown('time=' + name)}."
        )


def _settle_strikes(table: Table, settings: ReadingOptions, ledger: Ledger) -> None:
    for meaning in ("strike", "moneyness"):
        name = table.names.get(meaning)
        if meaning in settings.columns or simplified(name) not in ("k", "moneyness"):
            continue
        values = np.array([plain_number(text) for text in sample(table.cells[meaning])])
        needed = meaning == "strike" or not table.cells.keys() & {"strike", *SYMBOLS}
        if not needed:
            table.rename(meaning, None)
        elif (values <= 0).any() and not (np.abs(values) > 10).any():
            table.rename(meaning, "log_moneyness")
            ledger.notes.append(f"Column {shown(name)} is read as ln(strike / forward).")
    if table.mostly("strike", lambda text: text.endswith("%")):
        table.rename("strike", "moneyness")
    elif table.mostly("strike", lambda text: read_pillar(text) and "d" in text.lower()):
        table.rename("strike", "delta")
    if table.vendor.spot_moneyness and "moneyness" in table.cells and "moneyness" not in settings.columns:
        table.rename("moneyness", "spot_moneyness")
