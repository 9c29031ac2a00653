"""Grids of vols by strike, moneyness or delta, either way round."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given, settings, strategies as st

import jheston as jh
from tests.quotes import downloads
from tests.quotes.downloads import grid
from tests.quotes.synthetic import DIVIDEND, RATE, SPOT, assert_true_smile, quietly, read, said

CARRY = {"spot": SPOT, "rate": RATE, "dividend": DIVIDEND, "min_delta": 0}
STRIKES, RATIOS = np.array([4500, 4750, 5000, 5250, 5500]), np.array([0.9, 0.95, 1, 1.05, 1.1])
DATES = pd.to_datetime(["2024-04-05", "2024-06-28", "2025-03-28"])
DATED = (DATES - pd.Timestamp("2024-03-01")).days / 365
TIMES = {
    "years": ([0.25, 0.5, 2], [0.25, 0.5, 2]),
    "tenors": (["2W", "3 months", "1Y6M"], [14 / 365, 0.25, 1.5]),
    "dates": (DATES.strftime("%d %b %Y"), DATED),
    "dotted dates": (DATES.strftime("%d.%m.%Y"), DATED),
    "compact dates": (DATES.strftime("%Y%m%d"), DATED),
}
PLACES = {
    "strikes": (STRIKES, STRIKES, "strike"),
    "percent": ([f"{ratio:.1%}" for ratio in RATIOS], RATIOS, "forward"),
    "hundreds": ((100 * RATIOS).round(), RATIOS, "forward"),
    "named": ([f"K={strike}" for strike in STRIKES], STRIKES, "strike"),
    "around ATM": (["90%", "95%", "ATM", "105%", "110%"], RATIOS, "forward"),
    "differences": (["-10%", "-5%", "ATM", "5%", "10%"], RATIOS, "forward"),
    "ratios": (RATIOS, RATIOS, "forward"),
    "logs": (np.log(RATIOS), RATIOS, "forward"),
}


@settings(max_examples=100)
@given(
    st.sampled_from(list(TIMES)),
    st.sampled_from(list(PLACES)),
    st.booleans(),
    st.sampled_from([1, 100]),
    st.sampled_from(["frame", "csv", "German", "xlsx", "titled"]),
)
def test_any_grid(time, place, transposed, scale, form):
    (rows, times), (columns, places, base) = TIMES[time], PLACES[place]
    frame = pd.DataFrame(scale * grid(times, places, base), rows, columns)
    frame = frame.T if transposed else frame
    source = {
        "frame": lambda: frame,
        "csv": frame.to_csv,
        "German": lambda: re.sub(r"(?<![\d.])(\d+)\.(\d+)(?![\d.])", r"\1,\2", frame.to_csv(sep=";")),
        "xlsx": lambda: downloads.workbook(
            Vols=[[None, *frame], *frame.reset_index().to_numpy(object).tolist()]
        ),
        "titled": lambda: "Synthetic vols\n\n" + frame.to_csv(sep="\t") + "Not market data\n",
    }[form]()
    chain = quietly(source, as_of="2024-03-01", **CARRY)
    assert_true_smile(chain, quotes=15)
    np.testing.assert_allclose(chain.quotes.time.unique(), times)
    assert not chain.warnings


def test_forwards_beside_or_under_the_axes():
    times = np.array([0.25, 0.5, 2])
    frame = pd.DataFrame(grid(times, STRIKES), pd.Index(times, name="T"), STRIKES)
    frame.insert(0, "Forward", SPOT * np.exp((RATE - DIVIDEND) * times))
    frame.iloc[0, 1] = np.nan
    for text in (frame.to_csv(), frame.T.rename_axis("Strike").to_csv()):
        assert_true_smile(read(text, min_delta=0), quotes=14)


def test_a_matrix_in_json():
    times, vols = [0.25, 0.5, 2], grid([0.25, 0.5, 2], STRIKES)
    axes = {"spot": SPOT, "r": RATE, "q": DIVIDEND, "maturities": times, "strikes": STRIKES.tolist()}
    for matrix in (vols, vols.T):
        assert_true_smile(read(json.dumps(axes | {"vols": matrix.tolist()}), min_delta=0), quotes=15)
    with pytest.raises(jh.QuoteFileError, match="which way"):
        read(json.dumps(axes | {"strikes": [1, 2, 3], "vols": vols[:, :3].tolist()}))


def test_bloomberg_percentages_are_of_the_spot():
    frame = pd.DataFrame(100 * grid(DATED, RATIOS, "spot"), DATES.rename("Exp Date"), PLACES["percent"][0])
    frame.insert(0, "ImpFwd", SPOT * np.exp((RATE - DIVIDEND) * DATED))
    header, body = frame.to_csv().split("\n", 1)
    for text in (frame.to_csv(), f"{header}\n,,{','.join(map(str, STRIKES))}\n{body}"):
        chain = read(text, as_of="2024-03-01", min_delta=0)
        assert_true_smile(chain, quotes=15)
        np.testing.assert_allclose(chain.quotes.strike[:5], STRIKES)
    bare = frame.drop(columns="ImpFwd")
    assert_true_smile(
        jh.read_chain(bare, as_of="2024-03-01", columns={"spot_moneyness": "headings"}, **CARRY), 15
    )
    assert_true_smile(
        read("Spot: 5,000.00\n" + bare.to_csv(), as_of="2024-03-01", **CARRY | {"spot": None}), 15
    )


def test_a_grid_that_people_have_edited():
    clean = read("T,90%,100%,110%\n0.5,22,20,19\n1,23,21,20\n").quotes
    for text in (
        "T,90%,100%,110%\n0.5,22%,20,19\n1,23%,21,20\n",
        "110%,100%,90%,T\n19,20,22,0.5\n20,21,23,1\n",
    ):
        pd.testing.assert_frame_equal(read(text).quotes, clean)
    assert read("T,90%,100%,110%\n0.5,22,20,19\nn/a,23,21,20\n").dropped == {"no expiry": 3}


def test_a_grid_with_unheaded_values_is_refused():
    with pytest.raises(jh.QuoteFileError, match="values under no heading"):
        read("Tenor,ATM,,25D RR,,25D BF,\n1M,7.0,7.2,-0.6,-0.4,0.1,0.3\n", delta_convention="forward")


CONVENTIONS = {"spot": "Spot", "forward": "Fwd", "spot-adjusted": "PaSpot", "forward-adjusted": "PaFwd"}
FX = {"spot": 1.1, "rate": 0.05, "dividend": 0.03}


@settings(max_examples=40)
@given(
    st.sampled_from(list(CONVENTIONS)),
    st.sampled_from(["neutral", "forward"]),
    st.floats(0.05, 0.3),
    st.floats(-0.1, 0.1),
    st.sampled_from([1, 6, 24]),
    st.sampled_from(["combined", "outright", "transposed", "long"]),
)
def test_strikes_by_delta_agree_with_quantlib(convention, middle, atm, skew, months, form):
    reversal, butterfly = atm * skew * np.array([1, 1.8]), atm * np.array([0.02, 0.07])
    calls, puts = atm + butterfly + reversal / 2, atm + butterfly - reversal / 2
    vols = np.array([puts[1], puts[0], atm, calls[0], calls[1]])
    tenor, time = pd.Index([f"{months}M"], name="Tenor"), months / 12
    outright = pd.DataFrame([100 * vols], tenor, ["10D Put", "25DP", "ATM", "25 Delta Call", "10C"])
    frame = {
        "combined": pd.DataFrame(
            [[atm, *reversal, *butterfly]], tenor, ["ATM", "25D RR", "RR10", "25BF", "10d Fly"]
        ),
        "outright": outright,
        "transposed": pd.concat([outright, outright.set_axis(["3D"])]).T,
        "long": pd.DataFrame({"tenor": tenor[0], "delta": [-10, -25, "ATM", 25, 10], "vol": vols}),
    }[form]
    chain = read(frame.to_csv(), delta_convention=convention, atm_convention=middle, **FX)

    def calculator(kind, vol):
        discounts = np.exp(-FX["rate"] * time), np.exp(-FX["dividend"] * time)
        delta_type = getattr(ql.DeltaVolQuote, CONVENTIONS[convention])
        return ql.BlackDeltaCalculator(kind, delta_type, FX["spot"], *discounts, vol * np.sqrt(time))

    atm_type = ql.DeltaVolQuote.AtmDeltaNeutral if middle == "neutral" else ql.DeltaVolQuote.AtmFwd
    strikes = [
        calculator(ql.Option.Call if delta > 0 else ql.Option.Put, vol).strikeFromDelta(delta)
        if delta
        else calculator(ql.Option.Call, vol).atmStrike(atm_type)
        for delta, vol in zip([-0.1, -0.25, 0, 0.25, 0.1], vols, strict=True)
    ]
    np.testing.assert_allclose(chain.quotes.strike, strikes, rtol=1e-7)
    np.testing.assert_allclose(chain.quotes.market_vol, vols)
    assert f"{convention.split('-')[0]} deltas" in said(chain)


def test_currency_rates_in_columns_and_half_a_smile():
    text = "Tenor,Spot,rd,rf,ATM,25RR,25BF\n1M,1.1,5,3,7,-0.5,0.2\n1Y,1.1,5,3,8,,0.3\n"
    chain = read(text, delta_convention="spot")
    assert chain.dropped == {"incomplete smile": 1}
    np.testing.assert_allclose(chain.quotes.market_vol, [0.0745, 0.07, 0.0695, 0.08])
    np.testing.assert_allclose(chain.quotes.forward, 1.1 * np.exp(0.02 * chain.quotes.time))
