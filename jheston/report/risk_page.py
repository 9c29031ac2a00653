"""A book's report: one HTML page that loads nothing."""

import math
from collections.abc import Callable, Iterator, Sequence
from html import escape

import numpy as np
import pandas as pd

from jheston.calibration.fit import Fit
from jheston.desk.ladders import Ladder
from jheston.desk.result import Risk
from jheston.report import markup
from jheston.report.summary import (
    DESK_UNITS,
    in_desk_units,
    model_title,
    refusals,
    with_error,
    without_tables,
)
from jheston.results import rows_of
from jheston.sensitivities import Greeks

_DEEPEST_TINT = 55  # per cent
_Label = Callable[[float], str]


def risk_html(risk: Risk, fit: Fit, source: str) -> str:
    """The page for a book, which came from ``source``."""
    when = f" as of {fit.as_of:%Y-%m-%d %H:%M} New York" if fit.as_of else ""
    count = f"{len(risk.book):,} trade{'s' * (len(risk.book) != 1)}"
    subtitle = f"{count} from {source} · {model_title(fit)}{when} · spot {fit.market.spot:.6g}"
    total = in_desk_units(risk.total, fit.market.spot)
    headline = (
        (_figure(value, error)[0], f"{DESK_UNITS[name]} (±\u00a0{_figure(value, error)[1]})")
        for name, (value, error) in total.items()
    )
    rows = (
        (name, *with_error(value, error), _bias(bias, error))
        for name, value, error, bias, _ in rows_of(without_tables(risk.total.to_dict()))
    )
    body = f"""{markup.tiles(headline)}
{markup.notice("Warnings", risk.warnings)}{markup.notice("Refused", list(refusals(risk)))}
<h2>Vega map and scenarios</h2>
<div class="pair">{"".join(_maps(risk))}</div>
<h2>Trades</h2>
<div class="card">{_trades(risk, fit.market.spot)}
<p>Each figure is the position's, in the units of the totals above. Click a heading to sort.</p></div>
<h2>All totals, per unit of each input</h2>
<div class="card">{markup.table(("", "Value", "Error", "Bias"), rows, "lrrr")}
<p>An error is one standard error, and allows for the paths that trades share. A bias is that of the time
steps.</p></div>"""
    return markup.document("Risk", subtitle, body, name=source, script="sorting.js")


def _maps(risk: Risk) -> Iterator[str]:
    if quotes := risk.quote_risk:
        total = " ± ".join(_figure(quotes.total.value / 100, quotes.total.error / 100))
        remark = f"The change in value per vol point, with the model refitted. For all the quotes, {total}."
        buckets = quotes.buckets / 100, quotes.bucket_errors / 100
        yield _heat_map("Vega map", "Expiry, strike", buckets, remark, wide=True)
    if ladder := risk.spot_vol_ladder:
        remark = "The change in value, with the spot moved at once and the vol moved as for vega."
        yield _heat_map("Spot and vol", "Spot, vol", _labelled(ladder, _percent, _points), remark)
    if ladder := risk.days_ladder:
        remark = "The change in value with the market standing still, and any cash that is paid on the way."
        yield _heat_map("Days passing", "Days", _labelled(ladder, "{:g}".format, lambda _: "Change"), remark)


def _percent(shift: float) -> str:
    return f"{100 * shift:+g}%" if shift else "0"


def _points(shift: float) -> str:
    return f"{100 * shift:+g} points" if shift else "0"


def _labelled(ladder: Ladder, rows: _Label, columns: _Label) -> list[pd.DataFrame]:
    return [each.rename(index=rows, columns=columns) for each in (ladder.change, ladder.error)]


def _heat_map(
    title: str, corner: str, tables: Sequence[pd.DataFrame], remark: str, wide: bool = False
) -> str:
    values, errors = tables
    reach = float(np.abs(np.nan_to_num(values.to_numpy())).max()) or 1.0

    def cell(value: float, error: float) -> str:
        if not math.isfinite(value):
            return "<td>-</td>"
        tint, depth = "gain" if value > 0 else "loss", _DEEPEST_TINT * abs(value) / reach
        return f'<td class="{tint}" style="--depth:{depth:.0f}%">{_stacked(value, error)}</td>'

    head = "".join(f"<th>{escape(label)}</th>" for label in (corner, *values.columns))
    rows = "".join(
        f"<tr><th>{escape(label)}</th>{''.join(map(cell, row, errors.loc[label]))}</tr>"
        for label, row in values.iterrows()
    )
    span = ' style="grid-column:1/-1"' * wide
    table = f'<table class="heat"><tr>{head}</tr>{rows}</table>'
    return f"<figure{span}><figcaption><b>{title}</b></figcaption>{table}<p>{escape(remark)}</p></figure>"


def _trades(risk: Risk, spot: float) -> str:
    names = [name for name in DESK_UNITS if name in risk.total.to_dict() or name in risk.total.refused]

    def figures(greeks: Greeks) -> str:
        own = in_desk_units(greeks, spot)
        return "".join(
            f'<td class="r" data-value="{own[name][0]!r}">{_stacked(*own[name])}</td>'
            if name in own and math.isfinite(own[name][0])
            else f'<td class="r" data-value="">{"refused" if name in greeks.refused else "not finite"}</td>'
            for name in names
        )

    headings = [("l", "Id"), ("l", "Type"), ("r", "Quantity")]
    headings += [*(("r", "Value" if name == "price" else name.title()) for name in names), ("l", "Note")]
    head = "".join(f'<th class="{side}"><button>{text}</button></th>' for side, text in headings)
    rows = "".join(
        f'<tr><td class="l" title="{escape(trade.id)}">{escape(trade.id)}</td>'
        f'<td class="l">{escape(trade._type or "ended")}</td>'
        f'<td class="r" data-value="{float(trade.quantity)!r}">{trade.quantity:,.10g}</td>'
        f'{figures(risk.trades[trade.id])}<td class="l note">{escape(trade.note)}</td></tr>'
        for trade in risk.book
    )
    foot = f'<tr><td class="l" colspan="3">Total</td>{figures(risk.total)}<td></td></tr>'
    return (
        f'<table id="trades"><thead><tr>{head}</tr></thead><tbody>{rows}</tbody><tfoot>{foot}</tfoot></table>'
    )


def _figure(value: float, error: float) -> tuple[str, str]:
    return with_error(float(value), float(error), grouped=True)


def _stacked(value: float, error: float) -> str:
    return "{}<small>± {}</small>".format(*_figure(value, error))


def _bias(bias: float, error: float) -> str:
    return "-" if math.isnan(bias) else with_error(bias, error)[0]
