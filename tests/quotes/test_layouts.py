"""Every vendor's layout, and hand-built tables, give the known forwards, discounts and vols."""

import datetime as dt
import gzip
import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import jheston as jh
from tests.quotes import synthetic
from tests.quotes.synthetic import AS_OF, DIVIDEND, RATE, SPOT, assert_true_smile, read

SAMPLES = synthetic.samples()
OPTIONS = synthetic.options()
PRICED = [name for name in SAMPLES if "table" not in name]


@pytest.mark.parametrize("name", PRICED)
def test_price_layouts(name):
    chain = read(SAMPLES[name])
    assert_true_smile(chain)
    assert chain.option_count == 130
    assert (
        f"{chain.as_of:%Y-%m-%d %H:%M%z}" == f"2024-03-01 {'15:45' if name == 'datashop' else '16:00'}-0500"
    )
    assert set(chain.quotes.expiry.astype(str)) == {day for _, day in synthetic.SERIES[1:]}
    np.testing.assert_allclose(chain.quotes.discount, np.exp(-RATE * chain.quotes.time), rtol=2e-5)
    assert (chain.quotes.bid_vol < chain.quotes.market_vol).all()
    assert (chain.quotes.market_vol < chain.quotes.ask_vol).all()
    assert chain.market.spot == pytest.approx(SPOT, rel=1e-5)  # The titles say 4900.5.
    assert not chain.warnings


def test_spx_settles_at_the_open_and_spxw_at_the_close():
    both = synthetic.options(series=[("SPX", "2024-04-19"), ("SPXW", "2024-04-19")])
    for write in (synthetic.cboe, synthetic.yfinance):
        np.testing.assert_allclose(read(write(both)).quotes.time.unique() * 365, [49 - 6.5 / 24, 49])
    rootless = read(synthetic.plain(both).drop(columns="root").to_csv())
    assert_true_smile(rootless, quotes=26)
    assert "cheaper of each pair" in " ".join(rootless.notes)


def test_settlement_without_a_root_is_said_and_can_be_set():
    text = synthetic.plain(OPTIONS).drop(columns="root").to_csv()
    assert "--settlement open" in " ".join(read(text).notes)
    assert_true_smile(read(text, settlement="open"))


def test_market_reproduces_forwards_and_discounts():
    chain = read(SAMPLES["cboe"])
    time = chain.quotes.time.to_numpy()
    np.testing.assert_allclose(chain.market.forward(time), chain.quotes.forward, rtol=1e-13)
    np.testing.assert_allclose(chain.market.discount(time), chain.quotes.discount, rtol=1e-13)


def test_vol_tables():
    chain = read(SAMPLES["vol_table"])
    assert_true_smile(chain)
    assert chain.as_of is None
    scaled = read(SAMPLES["moneyness_table"], spot=SPOT, rate=RATE, dividend=DIVIDEND)
    assert_true_smile(scaled)
    assert scaled.quotes.expiry.isna().all()
    assert read(SAMPLES["moneyness_table"]).market.spot == 1


@pytest.mark.parametrize("name", SAMPLES)
def test_a_dataframe_reads_like_its_file(name):
    chain = read(SAMPLES[name])
    skipped = {"cboe": 3, "cboe_2019": 2, "cboe_old": 2}.get(name, 0)
    frame = pd.read_csv(io.StringIO(SAMPLES[name]), skiprows=skipped)
    pd.testing.assert_frame_equal(jh.read_chain(frame, as_of=AS_OF if skipped else None).quotes, chain.quotes)
    raw = pd.read_csv(io.StringIO(SAMPLES[name]), header=None, names=range(22), dtype=str)
    pd.testing.assert_frame_equal(jh.read_chain(raw).quotes, chain.quotes)


CALLS = OPTIONS[OPTIONS.type == "C"]
OUTSIDE = OPTIONS[(OPTIONS.type == "C") == (OPTIONS.strike >= OPTIONS.forward)]
SPREAD = {"bid": lambda f: f.vol - 0.002, "ask": lambda f: f.vol + 0.002}
WIDE = OPTIONS.pivot(index=["time", "strike"], columns="type", values=["bid", "ask"])
HAND_BUILT = {
    "prices": OPTIONS[["time", "strike", "type", "bid", "ask"]],
    "years under expiry": OPTIONS[["time", "strike", "type", "bid", "ask"]].rename(
        columns={"time": "Expiry"}
    ),
    "mids": OPTIONS[["time", "strike", "type"]].assign(price=(OPTIONS.bid + OPTIONS.ask) / 2),
    "symbols": OPTIONS[["symbol", "bid", "ask"]].assign(date=AS_OF.date()),
    "days back to the date": OPTIONS[["expiry", "root", "strike", "type", "bid", "ask"]].assign(
        dte=(OPTIONS.expiry - pd.Timestamp("2024-03-01")).dt.days
    ),
    "two header levels": WIDE,
    "out of the money only": OUTSIDE[["time", "strike", "type", "bid", "ask", "forward", "discount"]],
    "no type": OUTSIDE[["time", "strike", "bid", "ask", "forward"]].assign(rate=5.0),
    "vols": CALLS[["time", "strike", "forward", "vol"]],
    "vols in percent": CALLS[["time", "strike", "forward"]].assign(IV=100 * CALLS.vol),
    "vols as percent text": CALLS[["time", "strike", "forward"]].assign(IV=CALLS.vol.map("{:.4%}".format)),
    "vols by side": OPTIONS.assign(**SPREAD)[["time", "strike", "forward", "type", "bid", "ask"]],
    "vols with carry": CALLS[["time", "strike", "vol"]].assign(S=SPOT, r=RATE, q=DIVIDEND),
    "days and moneyness": CALLS[["forward", "vol"]].assign(
        days=365 * CALLS.time, moneyness=100 * CALLS.strike / CALLS.forward
    ),
}


@pytest.mark.parametrize("name", HAND_BUILT)
def test_hand_built_frames(name):
    frame = HAND_BUILT[name]
    before = frame.copy()
    assert_true_smile(jh.read_chain(frame.sample(frac=1, random_state=0)))
    pd.testing.assert_frame_equal(frame, before)


def test_a_chain_reads_back_from_its_own_quotes():
    quotes = read(SAMPLES["cboe"]).quotes
    pd.testing.assert_frame_equal(read(quotes.to_csv(index=False)).quotes, quotes)


def test_other_columns_are_mapped():
    frame = HAND_BUILT["prices"].set_axis(["Laufzeit", "X", "Art", "B", "A"], axis=1)
    with pytest.raises(jh.QuoteFileError, match="--column"):
        jh.read_chain(frame)
    columns = {"time": "laufzeit", "strike": "X", "type": "Art", "bid": "B", "ask": "A"}
    assert_true_smile(read(frame.to_csv(), columns=columns))
    with pytest.raises(jh.QuoteFileError, match="did you mean 'strike'"):
        jh.read_chain(frame, columns={"strik": "X"})
    with pytest.raises(jh.QuoteFileError, match="no column is named 'Y'"):
        jh.read_chain(frame, columns=columns | {"strike": "Y"})


def test_puts_on_the_left_are_told_by_their_prices():
    frame = WIDE[[("bid", "P"), ("ask", "P"), ("bid", "C"), ("ask", "C")]].set_axis(
        ["Bid", "Ask"] * 2, axis=1
    )
    assert_true_smile(read(frame.to_csv()))


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "gz", "zip"])
def test_containers(kind, tmp_path):
    frame, path = synthetic.plain(OPTIONS).assign(quote_date=dt.date(2024, 3, 1)), tmp_path / "quotes.dat"
    if kind == "xlsx":
        with path.open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as book:
            pd.DataFrame({"about": ["synthetic"]}).to_excel(book, sheet_name="About")
            frame.to_excel(book, sheet_name="Quotes", startrow=2, startcol=1)
    elif kind == "parquet":
        frame.to_parquet(path)
    elif kind == "gz":
        path.write_bytes(gzip.compress(frame.to_csv().encode()))
    else:
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("quotes.csv", frame.to_csv())
    assert_true_smile(jh.read_chain(path))
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(jh.QuoteFileError, match="damaged"):
        jh.read_chain(path)


def test_real_files(chains):
    for name, expected in json.loads((chains / "expected.json").read_text()).items():
        chain = jh.read_chain(chains / name)
        assert chain.option_count == expected["options"] == len(chain.quotes) + sum(chain.dropped.values())
        assert len(chain.quotes) == pytest.approx(expected["quotes"], rel=0.005)
        assert (chain.as_of and f"{chain.as_of:%Y-%m-%d %H:%M}") == expected.get("as_of")
        for day, forward in expected["forwards"].items():
            assert chain.quotes.forward[chain.quotes.expiry == day].iloc[0] == pytest.approx(
                forward, rel=2e-4
            )
        rates = chain.market.rate
        instantaneous = np.diff(rates.times * rates.rates, prepend=0) / np.diff(rates.times, prepend=0)
        assert ((instantaneous > -0.005) & (instantaneous < 0.05)).all()
        assert not chain.warnings


def test_old_roots_of_spx_settle_at_the_open():
    frame = synthetic.plain(OPTIONS).assign(underlying_symbol="^SPX")
    frame.loc[(frame.root == "SPX") & (frame.strike > SPOT), "root"] = "SXZ"
    assert_true_smile(jh.read_chain(frame))


def test_parity_overrules_a_stale_forward_column():
    chain = jh.read_chain(HAND_BUILT["prices"].assign(forward=OPTIONS.forward * 1.0005))
    assert_true_smile(chain)
    assert "break put-call parity" in " ".join(chain.notes)
