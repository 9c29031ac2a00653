import csv
import datetime as dt
import io
import pickle

import openpyxl
import pytest
from hypothesis import given, strategies as st

import jheston as jh
from jheston import limits
from jheston.books.reading import parse_book

HEAD = "id,quantity,type,strike,expiry"
CALL = '[[trade]]\nid = "a"\nquantity = 1\ntype = "call"\nstrike = 100\nexpiry = 1\n'


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("books") / "book.csv"

    def read(*lines, encoding="utf-8", **options):
        path.write_text("\n".join(lines), encoding=encoding)
        return jh.read_book(path, "2025-01-10", **options)

    return read


def one(read, options=None, **cells):
    row, text = {"id": "a", "quantity": 1, "comment": "x"} | cells, io.StringIO()
    csv.writer(text).writerows([row, row.values()])
    (trade,) = read(text.getvalue(), **(options or {}))
    return trade


def workbook(path, formats=(), **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for place, form in formats:
            sheet[place].number_format = form
    book.save(path / "book.xlsx")
    return path / "book.xlsx"


def places(error):
    return [(fault.row, fault.id, fault.field) for fault in error.value.faults]


@given(
    st.lists(
        st.tuples(st.integers(-(10**7), 10**7), st.integers(1, 10**8), st.integers(0, 3000)),
        min_size=1,
        max_size=5,
    ),
    st.sampled_from(",;\t|"),
    st.sampled_from([".", ","]),
    st.sampled_from(["%Y-%m-%d", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%b %d, %Y", "%Y%m%d"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_locale_is_read_rightly_or_refused_with_advice_that_works(
    read, trades, separator, mark, form, encoding
):
    def spelt(number, digits):
        text = f"{abs(number):,.{digits}f}".translate(str.maketrans(",.", ".,") if mark == "," else {})
        return f"({text})" if number < 0 else text

    rows = [["Positions à ce jour"], [], [" Trade ID", "QTY", "Type", "Strike Price", "expiry_date"]]
    for number, (quantity, cents, days) in enumerate(trades):
        expiry = dt.date(2025, 1, 10) + dt.timedelta(days)
        rows.append([f"00{number}", spelt(quantity, 0), "Put", spelt(cents / 100, 2), expiry.strftime(form)])
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(rows)
    try:
        book = read(text.getvalue(), encoding=encoding)
    except jh.BookError as error:
        assert all("--day-first" in fault.message for fault in error.faults)
        book = read(text.getvalue(), encoding=encoding, day_first=form.startswith("%d"))
    found = [(t.id, t.quantity, round(100 * t.contract.strike), round(365 * t.contract.expiry)) for t in book]
    assert found == [(f"00{number}", *trade) for number, trade in enumerate(trades)]


@pytest.mark.parametrize(
    "cell",
    [
        "2025-03-24; 2025-06-05",
        "2025-03-24,2025-06-05",
        "2025-03-24 2025-06-05",
        "[2025-03-24, 2025-06-05]",
        "3/24/2025\n6/5/2025",
        "24/3/2025, 5/6/2025",
        "Mar 24, 2025, Jun 5, 2025",
        "24 Mar 2025, 5 Jun 2025",
        "24-Mar-25 5-Jun-25",
        "45740|45813",
        "0.2,0.4",
        "0,2; 0,4",
        "0.2 0.4",
    ],
)
def test_lists_in_one_cell(read, cell):
    assert one(read, type="asian", fixings=cell).contract == jh.Asian(fixings=[0.2, 0.4])


@pytest.mark.parametrize(
    ("cells", "quantity", "contract"),
    [
        ({"type": "Call", "Buy/Sell": "S", "multiplier": 100}, -100, jh.Call(strike=9, expiry=1)),
        ({"Option Type": "P", "Position": "Short", "quantity": -2}, -2, jh.Put(strike=9, expiry=1)),
        ({"Product": "Digital", "Type": "put", "Style": "European"}, 1, jh.DigitalPut(strike=9, expiry=1)),
        ({"type": "asian", "Desk": "S", "Counterparty": "P"}, 1, jh.Asian(strike=9, expiry=1)),
        ({"type": "Asian Put Option"}, 1, jh.Asian(strike=9, expiry=1, kind="put")),
        (
            {"type": "barrier", "barrier": "$8", "knock": "DI", "crossed": "Yes", "monitoring": "continuous"},
            1,
            jh.Barrier(strike=9, expiry=1, barrier=8, knock="down-and-in", crossed=True),
        ),
        (
            {"type": "autocall", "start": 0, "frequency": "6m", "Coupon (%)": 2, "autocall barrier": "9;8"}
            | {"KI barrier": 5, "knock-in monitoring frequency": "quarterly", "memory": "no"},
            1,
            jh.Autocall(
                strike=9,
                fixings=[0.5, 1],
                coupon=0.02,
                autocall_barrier=[9, 8],
                knock_in_barrier=5,
                knock_in_monitoring=[0.25, 0.5, 0.75, 1],
                memory=False,
            ),
        ),
    ],
)
def test_a_desks_wording(read, cells, quantity, contract):
    trade = one(read, strike=9, expiry=1, **cells)
    assert (trade.quantity, trade.contract) == (quantity, contract)


@pytest.mark.parametrize(
    ("cells", "field", "message"),
    [
        ({"strik": 5}, "strik", "did you mean 'strike'"),
        ({"Participation": 2}, "Participation", "not a known term"),
        ({"Strike Price": 6, "strike": 5}, "strike", "both give strike"),
        ({"Way": "S"}, "Way", "seems to give side"),
        ({"Client side": "Sell"}, "Client side", "seems to give side"),
        ({"expiry": "45740,45813"}, "expiry", "not a date"),
        ({"strike": "#N/A"}, "strike", "not a number"),
        ({"strike": "105%"}, "strike", "asset's units"),
        ({"strike": "90; 100"}, "strike", "single price"),
        ({"strike": "5,000"}, "strike", "--decimal"),
        ({"barrier": 5}, "barrier", "unknown asian key"),
        ({"expiry": "03/04/2026"}, "expiry", "--day-first"),
        ({"expiry": "2026-02-30"}, "expiry", "not a date"),
        ({"expiry": "Mar 2026"}, "expiry", "not a date"),
        ({"expiry": "3m"}, "expiry", "or a date"),
        ({"quantity": ""}, "quantity", "no quantity"),
        ({"quantity": -1, "side": "buy"}, "side", "correct one"),
        ({"style": "American"}, "style", "American"),
        ({"type": "call", "kind": "put", "strike": 5}, "kind", "but type is"),
        ({"type": "basket", "weights": "1;1", "strike": 5}, "weights", "weights has 2"),
        (
            {"expiry": "", "fixings": "-2;-1;1", "past fixings": "100,105"},
            "past_fixings",
            "one number or several",
        ),
        ({"expiry": "", "fixings": "1;2", "frequency": "1m"}, "fixings", "keep one"),
        ({"expiry": -1, "strike": -5}, "strike", "above 0"),
    ],
)
def test_what_could_be_misread_is_a_fault(read, cells, field, message):
    with pytest.raises(jh.BookError, match=message) as error:
        one(read, **{"type": "asian", "expiry": 1} | cells)
    assert [fault.field for fault in error.value.faults] == [field]


def test_a_style_makes_a_vanilla_american_or_bermudan(read):
    put = jh.American(strike=5, expiry=1, kind="put")
    for words in (
        {"type": "put", "style": "A"},
        {"type": "American put"},
        {"kind": "P", "style": "American"},
    ):
        assert one(read, strike=5, expiry=1, **words).contract == put
    call = one(read, type="call", style="Bermudan", strike=5, exercises="0.5; 1").contract
    assert call == jh.Bermudan(strike=5, exercises=[0.5, 1])
    with pytest.raises(jh.BookError, match="style is 'European'"):
        one(read, type="American put", style="European", strike=5, expiry=1)


def test_advice_on_numbers_works(read):
    strikes = [
        one(read, {"decimal": mark}, type="call", expiry=1, strike="5,000").contract.strike for mark in ".,"
    ]
    assert strikes == [5000, 5]
    with pytest.raises(jh.BookError, match="--decimal"):
        read(HEAD.replace(",", ";"), "a;1;call;5.000;1")


def test_all_faults_come_at_once(read):
    rows = ["a,x,call,-1,", "b,1,cal,5,1", "", "a,1,put,5,1", ",1,put,5,1", "c,1,000,put,5,1", "d"]
    with pytest.raises(jh.BookError, match=r"row 4, trade 'b': unknown type 'cal'") as error:
        read("Title", HEAD, *rows)
    assert places(error) == [
        (3, "a", "quantity"),
        (3, "a", "expiry"),
        (3, "a", "strike"),
        (4, "b", "type"),
        (6, "a", "id"),
        (7, None, "id"),
        (8, "c", None),
        (9, "d", "quantity"),
        (9, "d", "type"),
    ]
    assert str(pickle.loads(pickle.dumps(error.value))) == str(error.value)


def test_toml_faults_have_their_lines():
    second = CALL.replace('"a"', '"b"').replace("strike", "strke") + 'closes = "x.csv"'
    with pytest.raises(jh.BookError, match="line 6, trade 'a'") as error:
        parse_book("exchang = 1\n" + CALL.replace("100", "[1, 2]") + second)
    expected = [
        (None, None, "exchang"),
        (6, "a", "strike"),
        (8, "b", "strike"),
        (12, "b", "strke"),
        (14, "b", "closes"),
    ]
    assert places(error) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no trades"),
        ("format = 2\n" + CALL, "format is 2"),
        (CALL.replace("[[trade]]", "[trade]"), "two pairs"),
        (CALL + CALL.replace("trade", "trades"), "did you mean 'trade'"),
        (CALL.replace('"a"', "1E5"), "quotation marks"),
        (CALL.replace("quantity = 1", "quantity = nan"), "finite"),
        ('type = "call"', "one contract"),
        ('underlying = "SPX"\n' + CALL + 'ticker = "NDX"', "split it by asset"),
    ],
)
def test_mistakes_in_toml(text, message):
    with pytest.raises(jh.BookError, match=message):
        parse_book(text)


def test_what_is_passed_over_is_named(read):
    book = read(
        HEAD + ",Counterparty,Trade Date", "a,2,call,5,1,X,2024-01-02", "Total,2,,5,,,", "End of report"
    )
    assert len(book) == 1
    assert all(word in " ".join(book.warnings) for word in ("Counterparty", "Trade Date", "Row 3", "Row 4"))


def test_a_default_that_looks_unmeant_is_doubted_once(read):
    (warning,) = read(
        HEAD + ",barrier", "a,1,barrier,5,1,4", "b,1,barrier,5,1,3", "c,1,barrier,5,1,6"
    ).warnings
    assert warning.startswith("2 trades ('a', 'b'): knock is left out")


def test_a_vol_in_points_is_doubted(read):
    (warning,) = read("id,quantity,type,strike,fixings", "a,1,variance swap,20,0;1").warnings
    assert "For 20%, write 0.2" in warning


@pytest.mark.parametrize("last", ["b,1,put,5,1,", 'b,1,put,5,1,x"', ""])
def test_a_stray_quotation_mark_swallows_no_trade(read, last):
    with pytest.raises(jh.BookError, match="row 2 has a quotation mark"):
        read(HEAD + ",comment", 'a,1,call,5,1,"see', last)


def test_a_workbook(tmp_path):
    rows = [
        ["Synthetic book"],
        HEAD.split(","),
        [12, 1, "call", 100, dt.datetime(2025, 3, 24)],
        [7, -2.5, "put", "1,000.5", 45740],
        ["1E5", 1, "put", 100, dt.datetime(2025, 1, 11, 4)],
    ]
    path = workbook(tmp_path, [("A4", "000")], Notes=[["Nothing here"]], Trades=rows)
    found = [
        (t.id, t.quantity, t.contract.strike, t.contract.expiry) for t in jh.read_book(path, "2025-01-10")
    ]
    assert found == [("12", 1, 100, 0.2), ("007", -2.5, 1000.5, 0.2), ("1E5", 1, 100, 0.5 / 365)]
    path = workbook(tmp_path, Monday=rows, Tuesday=rows[:3])
    with pytest.raises(jh.BookError, match="--sheet"):
        jh.read_book(path, "2025-01-10")
    assert len(jh.read_book(path, "2025-01-10", sheet="Tuesday")) == 1


@pytest.mark.parametrize(
    ("row", "form", "message"),
    [
        (["b", 1, "asian", "=D2", 1], "General", "no saved value"),
        (["b", 1, "asian", 1.05, 1], "0%", "percentage"),
        (["b", 1, "asian", 5, "25/03/2026"], "General", "swapped"),
    ],
)
def test_a_workbooks_traps(tmp_path, row, form, message):
    rows = [HEAD.split(","), ["a", 1, "call", 5, dt.date(2026, 3, 4)], row]
    with pytest.raises(jh.BookError, match=message):
        jh.read_book(workbook(tmp_path, [("D3", form)], Trades=rows), "2025-01-10")


@pytest.mark.parametrize("name", ["TRADES", "BOOK_DATES", "TABLE_CELLS", "BOOK_BYTES"])
def test_limits(read, monkeypatch, name):
    monkeypatch.setattr(limits, name, 1 if name == "BOOK_BYTES" else getattr(limits, name)._replace(most=1))
    with pytest.raises(jh.BookError, match="limit"):
        read(HEAD, "a,1,call,5,1", "b,1,call,5,1")


@given(st.data())
def test_no_damage_loses_a_trade_or_escapes_as_another_error(read, data):
    rows = [f"t{n},2,asian,5000.5,2025-06-20,2025-01-10,monthly,," for n in range(3)]
    cells = rows[1].split(",")
    junk = st.text("0159.,;-/%()[] e:", max_size=8) | st.sampled_from(
        ["daily", "call", "1e999", "0001-01-01"]
    )
    cells[data.draw(st.integers(1, 8))] = f'"{data.draw(junk)}"'
    try:
        book = read(HEAD + ",start,frequency,past fixings,payment", rows[0], ",".join(cells), rows[2])
        assert [trade.id for trade in book] == ["t0", "t1", "t2"]
    except jh.BookError as error:
        assert "t1" in {fault.id for fault in error.faults}
