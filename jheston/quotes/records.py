"""JSON and JSON Lines, of any nesting, as a DataFrame with a row per record."""

import collections
import json
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from jheston.quotes.cells import is_number
from jheston.quotes.columns import PLACES, QUOTED, SYMBOLS, TIMES, has_quotes, meaning_of, recognise, unsided
from jheston.quotes.dates import is_date
from jheston.quotes.decoding import text_lines
from jheston.quotes.errors import MAX_COLUMNS, QuoteFileError, shown
from jheston.quotes.settings import Ledger
from jheston.quotes.symbols import symbol_form

_SIDE_OF = dict.fromkeys(("call", "calls", "ce"), "call") | dict.fromkeys(("put", "puts", "pe"), "put")
_SHARED = {"strike", "expiry", "underlying", "spot", "underlying_price", "forward", "quote_date"}
_NO_JSON = re.compile(r"(?m)^[ \t]*(//|#|```).*")  # Comments, and fences that were pasted with it.
_SPACE = re.compile(r"[\s,\x1e]*")

Record = dict[str, Any]


def is_json(data: bytes) -> bool:
    """OptionsDX's headings also start with a bracket, but no quotation mark or brace follows it."""
    return bool(re.match(r'\s*(\{\s*["}]|\[\s*[\[{\]])', _NO_JSON.sub("", text_lines(data[:4096]).read())))


def read_records(data: bytes, mapping: Mapping[str, str], ledger: Ledger) -> pd.DataFrame:
    """The largest collection of options in the file. Each has the values of the objects around it too."""
    finder = _Finder(mapping)
    try:
        finder.walk(_documents(_NO_JSON.sub("", text_lines(data).read())), (), {})
    except RecursionError:
        raise QuoteFileError("the JSON is nested too deeply") from None
    found = finder.options or finder.others
    if not found:
        raise QuoteFileError("the JSON holds no records; it needs an object for each option")
    path = max(found, key=lambda path: len(found[path]))
    own, around = zip(*found[path], strict=True)
    for other, records in finder.options.items():
        # One record by itself is the underlying's quote, and some services repeat the first expiry.
        if other != path and len(records) > 1 and records[0][0] not in own:
            ledger.warnings.append(
                f"These quotes are the {len(own):,} records under {shown('.'.join(path))}; "
                f"the {len(records):,} under {shown('.'.join(other))} are not read."
            )
    keys = dict.fromkeys(key for record in own for key in record)
    above = [key for key in dict.fromkeys(key for record in around for key in record) if key not in keys]
    # A bid or a last trade above the options is the underlying's.
    inherited = [
        above[place - len(keys)]
        for meaning, place in recognise([*keys, *above], mapping).items()
        if place >= len(keys) and (meaning in mapping or _may_be_lent(meaning, list(keys)))
    ]
    if len(keys) + len(inherited) > MAX_COLUMNS:
        raise QuoteFileError(f"there are more keys than the limit of {MAX_COLUMNS:,}")
    columns = {key: [record.get(key) for record in own] for key in keys}
    return pd.DataFrame(
        columns | {key: [record.get(key) for record in around] for key in inherited}, dtype=object
    )


def _documents(text: str) -> list[Any]:
    """One document, or one after another as in JSON Lines."""
    decoder, documents, place = json.JSONDecoder(), [], 0
    while (place := _SPACE.match(text, place).end()) < len(text):  # type: ignore[union-attr]
        try:
            document, place = decoder.raw_decode(text, place)
        except ValueError as error:
            raise QuoteFileError(f"the JSON is damaged: {error}") from None
        documents.append(document)
    return documents


def _may_be_lent(meaning: str, keys: list[str]) -> bool:
    return unsided(meaning) not in (*QUOTED, "last_trade") and meaning not in recognise(keys, {})


class _Finder:
    """Collects records by their path of keys, each with the plain values of the objects around it."""

    def __init__(self, mapping: Mapping[str, str]) -> None:
        self.mapping = mapping
        self.options: dict[tuple[str, ...], list[tuple[Record, Record]]] = collections.defaultdict(list)
        self.others: dict[tuple[str, ...], list[tuple[Record, Record]]] = collections.defaultdict(list)
        self._verdicts: dict[tuple[str, ...], bool] = {}

    def walk(self, node: Any, path: tuple[str, ...], around: Record) -> None:
        if isinstance(node, list):
            if len(node) > 1 and all(isinstance(row, list) for row in node) and _are_names(node[0]):
                node = [dict(zip(node[0], row, strict=False)) for row in node[1:]]
            for item in node:
                self.walk(item, path, around)
            return
        if not isinstance(node, dict):
            return
        plain = {key: value for key, value in node.items() if not isinstance(value, dict | list)}
        if len(plain) == len(node):
            (self.options if self._is_option(node, around) else self.others)[path].append((node, around))
            return
        rows = _from_matrix(node) or self._by_column(node)
        flat = _flattened(node)
        if flat is None and any(isinstance(value, str) and symbol_form(value) for value in plain.values()):
            flat = plain  # An option may list things of its own, such as what it delivers.
        if rows is None and flat is not None and self._is_option(flat, around):
            self.options[path].append((flat, around))
            return
        # Above the options, a symbol is their underlying's, and text under one letter is a status.
        plain = {key: value for key, value in plain.items() if len(key) > 1 or not isinstance(value, str)}
        around = around | {"underlying_symbol" if k == "symbol" else k: value for k, value in plain.items()}
        if rows is not None:
            self.walk(rows, path, around)
            return
        for key, child in node.items():
            if isinstance(child, dict | list):
                said = _said_by(key)
                self.walk(child, (*path, "*" if said else key), around | said)

    def _is_option(self, record: Record, around: Record) -> bool:
        keys = (*record, *around.keys() & {"strike", "contract"})
        if keys not in self._verdicts:
            placed = recognise(keys, self.mapping).keys() & {*PLACES, *SYMBOLS, "type", "underlying"}
            self._verdicts[keys] = bool(placed) and has_quotes(keys, self.mapping)
        return self._verdicts[keys]

    def _by_column(self, node: Record) -> list[Record] | None:
        """The records of a table that is stored by column, as pandas and some services write it."""
        if _are_names(node.get("columns")) and isinstance(node.get("data"), list):
            return [dict(zip(node["columns"], r, strict=False)) for r in node["data"] if isinstance(r, list)]
        columns = {key: value for key, value in node.items() if isinstance(value, dict | list)}
        if len({len(column) for column in columns.values()}) > 1 or not self._is_option(columns, {}):
            return None
        cells = [list(column.values()) if isinstance(column, dict) else column for column in columns.values()]
        return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


def _from_matrix(node: Record) -> list[Record] | None:
    """The cells of a matrix of quotes that lies beside a list of expiries and one of strikes."""
    lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
    matrices = [key for key, rows in lists.items() if all(isinstance(row, list) for row in rows)]
    if len(matrices) != 1 or not has_quotes(matrices, {}):
        return None
    name, keys = matrices[0], [key for key in lists if key not in matrices]
    found = {meaning: keys[place] for meaning, place in recognise(keys, {}).items()}
    time, place = (next((found[m] for m in axis if m in found), "") for axis in (TIMES, PLACES))
    if not time or not place:
        return None
    shapes = {(len(lists[name]), len(row)) for row in lists[name]}
    sizes = len(lists[time]), len(lists[place])
    if shapes not in ({sizes}, {sizes[::-1]}) or sizes[0] == sizes[1]:
        raise QuoteFileError(
            f"{shown(name)} does not show which way {shown(time)} and {shown(place)} run; save it as CSV, "
            "with those as its first column and its first row"
        )
    rows = lists[name] if shapes == {sizes} else zip(*lists[name], strict=True)
    by_expiry = [key for key in keys if len(lists[key]) == sizes[0]]
    return [
        {key: lists[key][index] for key in by_expiry} | {place: strike, name: cell}
        for index, row in enumerate(rows)
        for strike, cell in zip(lists[place], row, strict=True)
    ]


def _are_names(row: Any) -> bool:
    return isinstance(row, list) and all(isinstance(name, str) for name in row)


def _said_by(key: str) -> Record:
    """What a key says of the options under it."""
    if side := _SIDE_OF.get(key.lower().removesuffix("expdatemap")):
        return {"option_type": side}
    if symbol_form(key):
        return {"contract": key}
    if is_number(key) and len(key.partition(".")[0]) < 8:
        return {"strike": key}
    day = key.partition(":")[0] if re.fullmatch(r"[\d-]{10}:\d+", key) else key  # The days to run may follow.
    return {"expiry": day} if is_date(day) else {}


def _flattened(node: Record) -> Record | None:
    """An object's values with those of the objects in it, or None if it holds a collection."""
    flat = {key: value for key, value in node.items() if not isinstance(value, dict | list)}
    for key, child in node.items():
        if isinstance(child, list) and any(isinstance(item, dict) for item in child):
            return None
        if not isinstance(child, dict):
            continue
        side = _SIDE_OF.get(key.lower())
        if (not side and _said_by(key)) or (inner := _flattened(child)) is None:
            return None
        for name, value in inner.items():
            if side and (meaning_of(name) or ("",))[0] not in _SHARED:
                name = f"{side}_{name}"
            elif key.lower().startswith("underlying"):
                name = f"underlying_{name}"
            flat.setdefault(name, value)
    return flat
