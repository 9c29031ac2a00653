"""Downloads, JSON and workbooks give the known forwards and vols."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import jheston as jh
from tests.quotes import downloads, synthetic
from tests.quotes.downloads import CLOSING, JUNE
from tests.quotes.synthetic import DIVIDEND, RATE, SPOT, assert_true_smile, quietly, read, said

TEXTS = downloads.texts()


@pytest.mark.parametrize("name", TEXTS)
def test_layouts_that_need_no_option(name):
    chain = read(TEXTS[name])
    assert_true_smile(chain)
    assert chain.option_count == 130
    np.testing.assert_allclose(365 * chain.quotes.time.unique(), [7, 49, 119, 294])
    assert not chain.warnings


@pytest.mark.parametrize(
    ("name", "text", "keywords"),
    [
        (downloads.BARCHART_NAME, downloads.barchart_stacked(), {}),
        (downloads.BARCHART_NAME, downloads.barchart_stacked().replace(downloads.BARCHART_FOOTER, ""), {}),
        (downloads.BARCHART_NAME, downloads.barchart_side_by_side(), {}),
        ("renamed.csv", downloads.barchart_stacked(), {"expiry": "2024-06-28", "exchange": "new-york"}),
        ("option-chain-ED-NIFTY-28-Jun-2024 (1).csv", downloads.nse(), {"as_of": "2024-03-01"}),
        ("renamed.csv", downloads.nse(), {"as_of": "2024-03-01 15:30 IST", "expiry": "28-Jun-2024"}),
        ("chain_20240301_exp20240628.csv", JUNE[["strike", "type", "bid", "ask"]].to_csv(), {}),
        (
            "a.csv",
            "Date,2024-03-01\nExpiry,2024-06-28\n" + JUNE[["strike", "type", "bid", "ask"]].to_csv(),
            {},
        ),
    ],
    ids=range(8),
)
def test_files_of_one_expiry(name, text, keywords, tmp_path):
    (tmp_path / name).write_text(text)
    chain = jh.read_chain(tmp_path / name, **keywords)
    assert_true_smile(chain, quotes=13)
    assert (365 * chain.quotes.time[0], chain.option_count) == (pytest.approx(119), 26)
    assert not chain.warnings
    with (tmp_path / name).open("rb") as file:
        assert jh.read_chain(file, **keywords).quotes.equals(chain.quotes)


@pytest.mark.parametrize(("series", "root", "hours"), [("monthly", "SPX", 9.5), ("weekly", "SPXW", 16)])
def test_barchart_says_which_series_a_third_friday_is(series, root, hours, tmp_path):
    path = tmp_path / f"$spx-options-exp-2024-04-19-{series}-show-all-stacked-03-01-2024.csv"
    path.write_text(downloads.barchart_stacked(synthetic.options(series=[(root, "2024-04-19")])))
    assert 365 * jh.read_chain(path).quotes.time[0] == pytest.approx(49 - (16 - hours) / 24)


def test_expiry_chooses_among_several():
    chain = jh.read_chain(synthetic.plain(CLOSING), expiry="2024-06-28")
    assert_true_smile(chain, quotes=13)
    assert chain.dropped["another expiry"] == 104
    with pytest.raises(jh.QuoteFileError, match=r"no option expires on 2024-06-27.*'2024-06-28'"):
        jh.read_chain(synthetic.plain(CLOSING), expiry="2024-06-27")


@pytest.mark.parametrize("form", ["records", "lines", "columns", "index", "split", "table", "lists", "rows"])
def test_json_shapes(form):
    frame = pd.DataFrame(downloads.records())
    if form == "lines":
        text = frame.to_json(orient="records", lines=True)
    elif form == "lists":
        text = json.dumps(frame.to_dict("list") | {"s": "ok"})
    elif form == "rows":
        text = json.dumps([list(frame), *frame.to_numpy().tolist()])
    else:
        text = frame.to_json(orient=form)
    assert_true_smile(read(text.encode("utf-16")))


def test_json_with_its_own_keys_and_damaged_json():
    text = json.dumps(downloads.records())
    renamed = text.replace('"bid"', '"b1"').replace('"ask"', '"a1"')
    with pytest.raises(jh.QuoteFileError, match=r"gives bid.*'b1'"):
        read(renamed)
    assert_true_smile(read(f"```json\n// synthetic\n{text}\n```\n"))
    assert_true_smile(read(renamed, columns={"bid": "b1", "ask": "a1"}))
    for damaged, message in ((text[:-30], "damaged"), ("[" * 100_000, "too deeply"), ("[]", "no records")):
        with pytest.raises(jh.QuoteFileError, match=message):
            read(damaged)


def test_json_records_that_go_unread_are_warned_of():
    chain = quietly(json.dumps({"all": downloads.records(), "old": downloads.records(JUNE.assign(bid=1))}))
    assert_true_smile(chain)
    assert "the 26 under 'old' are not read" in chain.warnings[0]


def test_sheets_are_chosen_and_joined():
    book = downloads.workbook(
        Near=downloads.omon_rows(CLOSING[CLOSING.time < 0.2]),
        Far=downloads.omon_rows(CLOSING[CLOSING.time > 0.2]),
        About=[["synthetic"]],
    )
    assert_true_smile(read(book, sheet="Far"), quotes=26)
    assert_true_smile(read(book, sheet=["Near", "Far"]))
    for sheet, message in (("Other", "no sheet is named 'Other'"), (["Far", "About"], "different headings")):
        with pytest.raises(jh.QuoteFileError, match=message):
            read(book, sheet=sheet)


def test_a_section_ends_at_a_heading_that_cannot_be_read():
    chain = read(downloads.sections().replace("June 28", "Jxne 28"))
    assert chain.dropped["no expiry"] == 26
    assert_true_smile(chain, quotes=37)


def test_sections_survive_a_trip_through_pandas():
    _, header, *rows = downloads.omon_rows()
    frame = pd.DataFrame(rows, columns=header).assign(note="checked")
    assert_true_smile(jh.read_chain(frame))
    assert_true_smile(read(frame.to_csv()))


def test_bloomberg_sections_give_forwards_to_calls_alone():
    rows = [row[:7] for row in downloads.omon_rows()]
    assert_true_smile(read(downloads.workbook(Calls=rows), otm_only=False))


@settings(max_examples=20)
@given(
    st.sampled_from([0.01, 0.2, 0.4, 16.0]),
    st.booleans(),
    st.sets(st.sampled_from(["vol", "spot", "forward"])),
    st.booleans(),
)
def test_the_unit_of_prices_is_told_at_any_level(scale, in_coin, extras, outside_only):
    """At a forward near 1,000, prices in coin could pass for strikes in thousandths."""
    frame = CLOSING.assign(spot=SPOT, rate=RATE, dividend=DIVIDEND)
    frame[["strike", "spot", "forward", "bid", "ask"]] *= scale
    if in_coin:
        frame[["bid", "ask"]] = frame[["bid", "ask"]].div(frame.forward * frame.discount, axis=0)
    if outside_only:
        frame, extras = frame[(frame.type == "C") == (frame.strike >= frame.forward)], {*extras, "forward"}
    extras = [*sorted(extras), "rate", "dividend"]
    chain = jh.read_chain(frame[["time", "strike", "type", "bid", "ask", *extras]])
    quotes = chain.quotes
    np.testing.assert_allclose(
        quotes.forward, scale * SPOT * np.exp((RATE - DIVIDEND) * quotes.time), rtol=1e-5
    )
    np.testing.assert_allclose(
        quotes.market_vol, synthetic.true_vol(quotes.time, quotes.strike / scale), atol=2e-4
    )
    assert ("units of the underlying" in said(chain)) == in_coin


def test_near_a_price_of_one_only_the_vols_or_the_user_tell_the_unit():
    frame = CLOSING.assign(strike=CLOSING.strike / 2500, forward=CLOSING.forward / 2500, rate=RATE)
    frame[["bid", "ask"]] = CLOSING[["bid", "ask"]].div(CLOSING.forward * CLOSING.discount, axis=0)
    frame = frame[["time", "strike", "type", "bid", "ask", "forward", "rate", "vol"]]
    told = jh.read_chain(frame).quotes
    np.testing.assert_allclose(told.market_vol, synthetic.true_vol(told.time, 2500 * told.strike), atol=2e-4)
    assert jh.read_chain(frame.drop(columns="vol"), price_unit="underlying").quotes.equals(told)


@pytest.mark.parametrize("heading", ["underlying_price", "spot"])
def test_an_underlying_price_is_a_forward_only_if_it_follows_the_expiry(heading):
    vols = CLOSING.loc[CLOSING.type == "C", ["time", "strike", "vol"]]
    carry = {"rate": RATE, "dividend": DIVIDEND}
    assert_true_smile(jh.read_chain(vols.assign(**{heading: CLOSING.forward}), **carry))
    jitter = vols.time.rank(method="dense").map({1: 0, 2: 0.4, 3: -0.4, 4: 0, 5: 0.1})
    assert_true_smile(jh.read_chain(vols.assign(**{heading: SPOT + jitter}), **carry))


@pytest.mark.parametrize("kind", ["C", "P"])
@pytest.mark.parametrize("scale", [1, 0.02])
def test_one_side_alone_is_told_from_vols(kind, scale):
    frame = CLOSING.loc[CLOSING.type == kind, ["time", "strike", "bid", "ask"]] * [1, scale, scale, scale]
    quotes = jh.read_chain(frame, spot=SPOT * scale, rate=RATE, dividend=DIVIDEND, otm_only=False).quotes
    assert len(quotes) == 50
    np.testing.assert_allclose(
        quotes.market_vol, synthetic.true_vol(quotes.time, quotes.strike / scale), atol=2e-4
    )


def test_last_prices_of_earlier_days_are_dropped():
    old = CLOSING.index % 9 == 0
    frame = CLOSING[["symbol"]].assign(
        lastPrice=(CLOSING.bid + CLOSING.ask) / 2 * np.where(old, 1.3, 1),
        lastTradeDate=np.where(old, "2024-02-27 19:00Z", "2024-03-01 21:00Z"),
        bid=0.0,
        ask=0.0,
    )
    chain = quietly(frame)
    assert chain.dropped["old trade"] == old.sum()
    assert_true_smile(chain, quotes=len(jh.read_chain(synthetic.plain(CLOSING[~old])).quotes))
    assert "'lastPrice', as every bid is zero" in chain.warnings[0]


def test_a_column_of_volumes_is_not_one_of_vols():
    frame = synthetic.plain(CLOSING).assign(Vol=CLOSING.index % 7 * 11)
    assert not jh.read_chain(frame).warnings
    trades = frame.assign(last=(frame.bid + frame.ask) / 2, spot=SPOT).drop(columns=["bid", "ask"])
    assert_true_smile(quietly(trades))
