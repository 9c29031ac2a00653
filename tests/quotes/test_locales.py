"""A file that went through a spreadsheet or another locale reads like the clean one."""

import csv
import datetime as dt
import io
import re

import pandas as pd
import pytest

import jheston as jh
from jheston.quotes.dates import read_stamp
from tests.quotes import synthetic
from tests.quotes.synthetic import read

OPTIONS = synthetic.options()
CLEAN = synthetic.cboe(OPTIONS)
QUOTES = read(CLEAN).quotes


def rewritten(text, cell=str, *, pad=False, **dialect):
    rows, out = list(csv.reader(io.StringIO(text))), io.StringIO()
    width = max(map(len, rows)) + 2 if pad else 0
    csv.writer(out, **dialect).writerows([*map(cell, row), *[""] * (width - len(row))] for row in rows)
    return out.getvalue()


def numbers(group, mark, form="{:,.2f}"):
    def cell(text):
        if not re.fullmatch(r"\d+\.\d+", text):
            return text
        return form.format(float(text)).translate({ord(","): group, ord("."): mark})

    return cell


def expiries(spell):
    return lambda text: spell(pd.Timestamp(text)) if re.fullmatch(r"\w{3} \w{3} \d\d \d{4}", text) else text


MANGLED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")},
    "cp1252": CLEAN.replace("INDEX", "Índice").encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": rewritten(CLEAN, delimiter="\t"),
    "pipes, all quoted": rewritten(CLEAN, delimiter="|", quoting=csv.QUOTE_ALL),
    "padded": rewritten(CLEAN, pad=True),
    "German": "sep=;\n" + rewritten(CLEAN, numbers(".", ","), pad=True, delimiter=";"),
    "French": rewritten(CLEAN, numbers("\u202f", ","), delimiter=";"),
    "Swiss": rewritten(CLEAN, numbers("'", "."), delimiter=";"),
    "quoted decimal commas": rewritten(CLEAN, numbers("", ",")),
    "dollars": rewritten(CLEAN, numbers(",", ".", " ${:,.2f} ")),
    "German whole strikes": rewritten(
        CLEAN, lambda c: numbers(".", ",")(c).removesuffix(",00"), delimiter=";"
    ),
    "upper case": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "blank rows": CLEAN.replace("7\n", "7\n,,,\n\n"),
    "footer": CLEAN + "Data are delayed.\n",
    "repeated headings": CLEAN.replace("7\n", "7\n" + CLEAN.splitlines()[3] + "\n", 1),
    "export details": "Exported 2025-05-05 10:00\n" + CLEAN,
    "spreadsheet days": rewritten(CLEAN, expiries(lambda day: str((day - pd.Timestamp("1899-12-30")).days))),
}


@pytest.mark.parametrize("name", MANGLED)
def test_mangled_copies(name):
    pd.testing.assert_frame_equal(read(MANGLED[name]).quotes, QUOTES)


@pytest.mark.parametrize(
    "form",
    [
        "%m/%d/%Y",
        "%d/%m/%Y",
        "%d.%m.%y",
        "%m/%d/%y",
        "%y-%m-%d",
        "%d-%b-%y",
        "%B %d, %Y",
        "%d%b%Y",
        "%Y/%m/%d 00:00",
    ],
)
def test_date_spellings(form):
    frame = synthetic.plain(OPTIONS)
    frame = frame.assign(expiry=frame.expiry.dt.strftime(form), quote_date=synthetic.AS_OF.strftime(form))
    pd.testing.assert_frame_equal(read(frame.to_csv()).quotes, QUOTES)


@pytest.mark.parametrize(
    "text",
    [
        "Date: March 1, 2024 at 2:03\u202fPM EST",
        "Date: 1 March 2024 at 14:03 GMT-5",
        "Date: 1. März 2024 um 20:03 MEZ",
        "Date: 1 de marzo de 2024, 2:03 p. m. GMT-5",
        "Date: 1 mars 2024 à 14:03 UTC−5",
        "Date: 1 mars 2024 à 14 h 03 HNE",
        "Date: 1 марта 2024 г. в 14:03 GMT-5",
        "Date: 2024年3月1日 GMT-5 14:03",
        "Date: 2024年3月1日 GMT-5 下午2:03",
        "Date: 2024년 3월 1일 오후 2:03 GMT-5",
        "Date: March 2, 2024 at 4:03 AM GMT+9",
        "Mar 01 2024 @ 14:03 ET",
        "2024-03-01T19:03:00Z",
        "2024-03-01T14:03",
        "1709319780",
    ],
)
def test_stamps_come_to_new_york_time(text):
    assert read_stamp(text, "mdy") == (dt.date(2024, 3, 1), dt.time(14, 3))


def test_a_comma_that_may_be_either_is_refused():
    text = 'time,strike,forward,vol\n1,"1,100","1,100",20\n1,"1,200","1,100",19\n'
    with pytest.raises(jh.QuoteFileError, match=r"line 2 has '1,100'.*--decimal"):
        read(text)
    assert read(text, decimal=".").quotes.strike.tolist() == [1100, 1200]
    assert read(text, decimal=",").quotes.strike.tolist() == [1.1, 1.2]


def test_unquoted_thousands_are_refused():
    with pytest.raises(jh.QuoteFileError, match="line 5 has 23 cells"):
        read(re.sub(r",(\d)(\d{3}\.00),", r",\1,\2,", CLEAN))


def test_an_unreadable_cell_is_counted_and_located():
    frame = synthetic.plain(OPTIONS).astype({"bid": object})
    frame.loc[60, "bid"] = "#REF!"
    chain = read(frame.to_csv())
    assert chain.dropped["unreadable"] == 1
    assert "line 62 has '#REF!' in column 'bid'" in " ".join(chain.notes)


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    frame = synthetic.plain(OPTIONS)
    frame["expiry"] = [
        dt.datetime(day.year, day.day, day.month) if day.day <= 12 else f"{day:%m/%d/%Y}"
        for day in frame.expiry
    ]
    with pytest.raises(jh.QuoteFileError, match="swapped days and months"):
        jh.read_chain(frame)


def test_a_stray_quotation_mark_is_not_passed_over():
    assert "Lines inside quoted cells" in " ".join(read(CLEAN.replace("Fri Dec", '"Fri Dec', 1)).notes)
