"""How ``jheston risk`` shows a book's risk: as text, as JSON, and in files."""

import re
from collections.abc import Callable
from typing import Any

from jheston.calibration.fit import Fit
from jheston.cli.console import json_text, say, say_table
from jheston.cli.valuation_output import plain, plain_estimate, plain_quote_risk, show_greeks, show_quote_risk
from jheston.desk.ladders import Ladder
from jheston.desk.result import Risk
from jheston.report.risk_page import risk_html
from jheston.report.summary import model_title, refusals, with_error
from jheston.sensitivities import Greeks

_MOST_TRADES_SHOWN = 30
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(
    rf"""\s*(?: [=+\-@'].* | true | false | \#[a-z/0]+[!?]?
    | (?=.*\d)(?:[\d\s.,:/%()$€£e+\-] | (?:{_MONTHS})[a-z]* | [ap]m)+ )\s*""",
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)
_UNCHANGED_NUMBER = re.compile(r"0|[1-9]\d{0,10}")


def as_dict(risk: Risk, fit: Fit, settings: dict[str, Any]) -> dict[str, Any]:
    trades = [
        {
            "id": trade.id,
            "type": trade._type,
            "quantity": trade.quantity,
            "method": risk.methods[trade.id],
            **_plain_greeks(risk.trades[trade.id]),
            "note": trade.note,
        }
        for trade in risk.book
    ]
    ladders: dict[str, Any] = {}
    if ladder := risk.spot_vol_ladder:
        axes = {"spot_shifts": plain(ladder.change.index), "vol_shifts": plain(ladder.change.columns)}
        ladders["spot_vol"] = axes | {name: plain(each) for name, each in _tables(ladder).items()}
    if ladder := risk.days_ladder:
        columns = {name: plain(each.iloc[:, 0]) for name, each in _tables(ladder).items()}
        ladders["days"] = {"days": plain(ladder.change.index)} | columns
    return {
        "as_of": fit.as_of and fit.as_of.isoformat(),
        "spot": float(fit.market.spot),
        "settings": settings,
        "total": _plain_greeks(risk.total),
        **({"quote_risk": plain_quote_risk(risk.quote_risk)} if risk.quote_risk else {}),
        "ladders": ladders,
        "refused": risk.refused,
        "warnings": list(risk.warnings),
        "trades": trades,
    }


def risk_files(risk: Risk, fit: Fit, source: str, settings: dict[str, Any]) -> dict[str, bytes]:
    frame = risk.to_frame().rename(index=as_text)
    table = frame.assign(note=frame.note.map(as_text)).to_csv(lineterminator="\r\n")
    texts = {
        # Without a byte-order mark, Excel misreads every letter outside ASCII.
        "trades.csv": "\ufeff" * (not table.isascii()) + table,
        "risk.json": json_text(as_dict(risk, fit, settings)) + "\n",
        "risk.html": risk_html(risk, fit, source),
    }
    return {name: text.encode(errors="replace") for name, text in texts.items()}


def as_text(cell: str) -> str:
    """The cell, after an apostrophe if a spreadsheet would not show it as it is."""
    changed = cell.startswith(("\t", "\r")) or _NOT_TEXT.fullmatch(cell[:200])
    return f"'{cell}" if changed and not _UNCHANGED_NUMBER.fullmatch(cell) else cell


def show_risk(risk: Risk, fit: Fit, source: str) -> None:
    say(f"{source}: {len(risk.book):,} trades under {model_title(fit)}, spot {fit.market.spot:.6g}\n")
    largest = sorted(risk.trades, key=lambda name: -abs(risk.trades[name].price.value))[:_MOST_TRADES_SHOWN]
    names = [name for name in ("delta", "gamma", "vega", "theta") if name != "gamma" or _has_gamma(risk)]

    def row(label: str, quantity: str, greeks: Greeks) -> tuple[str, ...]:
        shown = {name: with_error(value, error) for name, value, error, *_ in greeks._rows()}
        return label, quantity, *shown["price"], *(shown.get(name, "-")[0] for name in names)

    rows = [
        row(" ".join(trade.id[:40].splitlines()), f"{trade.quantity:.10g}", risk.trades[trade.id])
        for trade in risk.book
        if trade.id in largest
    ]
    say_table([("", "quantity", "value", "error", *names), *rows], "<" + ">" * (3 + len(names)))
    if others := len(risk.book) - len(rows):
        say(f"  and {others:,} of smaller value, which --out and --json list")
    if ended := list(risk.methods.values()).count("ended"):
        say(f"  Trades that have ended, and are worth nothing: {ended:,}")
    say("\nThe book")
    show_greeks(risk.total.to_dict())
    for line in refusals(risk):
        say(f"\nRefused: {line}")
    if risk.quote_risk:
        show_quote_risk(risk.quote_risk)
    if ladder := risk.spot_vol_ladder:
        say("\nThe change in value as the spot and the vol move")
        _show_ladder(ladder, "spot \\ vol points", "{:+.4g}%".format, "{:+.4g}".format)
    if ladder := risk.days_ladder:
        say("\nThe change in value as days pass, with the cash that is paid")
        _show_ladder(ladder, "days", lambda days: f"{days / 100:g}", lambda _: "change")


def _has_gamma(risk: Risk) -> bool:
    return "gamma" in risk.total.to_dict() or "gamma" in risk.total.refused


def _show_ladder(
    ladder: Ladder, corner: str, row: Callable[[float], str], column: Callable[[float], str]
) -> None:
    rows = [(corner, *(column(100 * each) for each in ladder.change.columns))]
    for rung, changes in ladder.change.iterrows():
        cells = (
            " +/- ".join(with_error(*pair)) for pair in zip(changes, ladder.error.loc[rung], strict=True)
        )
        rows.append((row(100 * rung), *cells))
    say_table(rows, "<" + ">" * ladder.change.shape[1])


def _tables(ladder: Ladder) -> dict[str, Any]:
    return {"change": ladder.change, "error": ladder.error, "bias": ladder.bias}


def _plain_greeks(greeks: Greeks) -> dict[str, Any]:
    others = {name: plain_estimate(each) for name, each in greeks.to_dict().items() if name != "price"}
    return plain_estimate(greeks.price) | {"greeks": others, "refused": greeks.refused}
