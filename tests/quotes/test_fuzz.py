"""Every input gives a sound chain or a QuoteFileError."""

import contextlib
import gzip
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import jheston as jh
from jheston.quotes import decoding, table
from tests.quotes import downloads, synthetic

SAMPLES = [*synthetic.samples().values(), *downloads.texts().values()]
SAMPLES += [downloads.barchart_stacked(), downloads.barchart_side_by_side(), downloads.nse()]
SAMPLES += [
    "Exp Date,ImpFwd,90%,100%,110%\n,,90,100,110\n2024-06-28,101,22,20,19\n2024-12-20,102,22,21,20\n",
    "Strike,1M,6M,1Y\nForward,100,101,102\n90,0.25,0.23,0.22\n100,0.2,0.2,0.2\n110,0.18,0.19,0.19\n",
    "Tenor,Spot,rd,rf,ATM,25RR,25BF\n1M,1.1,5,3,7,-0.5,0.2\n1Y,1.1,5,3,8,-0.6,0.3\n",
]
KEYWORDS = [{}, {"as_of": "2024-03-01", "delta_convention": "spot-adjusted"}]
KEYWORDS += [{"as_of": "2024-03-01", "expiry": "2024-06-28", "spot": 5000, "rate": 0.05}]
ODD = [
    "",
    "0",
    "-1",
    "1e308",
    "1e-320",
    "inf",
    "nan",
    "1,5",
    '"',
    "=1+1",
    "\0",
    "C",
    "2024-02-30",
    "9999-12-31",
]
ODD += [
    "00000000",
    "12:00",
    "3M",
    "50%",
    "SPX240399C1",
    "strike",
    "1" * 400,
    "²",
    "01/02/03",
    "ATM",
    "15:08 ET",
]
JSON_KEYS = st.sampled_from(["strike", "bid", "ask", "iv", "option", "calls", "CE", "columns", "data", "100"])
CELLS = st.sampled_from(ODD) | st.text(max_size=6) | st.floats().map(repr)


def check(read, source):
    with contextlib.suppress(jh.QuoteFileError), warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "These ")
        chain = read(source)
        numbers = chain.quotes[["time", "strike", "forward", "discount", "market_vol"]].to_numpy()
        assert len(numbers) > 0
        assert (np.isfinite(numbers) & (numbers > 0)).all()
        assert len(numbers) + sum(chain.dropped.values()) == chain.option_count


@given(st.sampled_from([b"", b"\xff\xfe", b"PAR1", b"PK\x03\x04", b"\x1f\x8b", b"T,k,vol\n"]), st.binary())
def test_any_bytes(start, rest):
    check(synthetic.read, start + rest)


@settings(max_examples=200)
@given(st.sampled_from(range(len(SAMPLES))), st.data())
def test_damaged_files(index, data):
    rows = [line.split(",") for line in SAMPLES[index].splitlines()]
    rows = rows[: data.draw(st.sampled_from([2, 5, 6, 40, 200, 200, 200]))]
    edits = st.tuples(st.integers(0, 200), st.integers(0, 30), CELLS, st.sampled_from([1, 1, 1, 10, 200]))
    for start, column, cell, length in data.draw(st.lists(edits, max_size=4)):
        for row in rows[start % len(rows) :][:length]:
            row[column % len(row)] = cell
    keywords = data.draw(st.sampled_from(KEYWORDS))
    text = "\n".join(map(",".join, rows)).encode(errors="replace")
    check(lambda source: synthetic.read(source, **keywords), text)


@settings(max_examples=80)
@given(
    st.recursive(
        st.sampled_from([None, True, 1, 0.2, 100, "C", "2024-06-28", "SPXW240628C05000000"]),
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(JSON_KEYS, inner, max_size=6),
        max_leaves=30,
    )
)
def test_any_json(content):
    check(lambda source: synthetic.read(source, **KEYWORDS[2]), json.dumps({"data": content}))


@settings(max_examples=60)
@given(st.data())
def test_any_frame(data):
    frame = synthetic.options(strikes=3).head(data.draw(st.sampled_from([0, 1, 12, 30, 30])))
    frame = frame.drop(columns=data.draw(st.lists(st.sampled_from(list(frame)), max_size=5)))
    values = CELLS | st.floats() | st.integers() | st.none() | st.booleans() | st.dates() | st.just([1])
    for name in data.draw(st.lists(st.sampled_from([*frame, "rate", "spot", "days", "date"]), max_size=2)):
        pool = data.draw(st.lists(values, min_size=1, max_size=3))
        frame[name] = pd.Series([pool[row % len(pool)] for row in range(len(frame))], dtype=object)
    check(lambda source: jh.read_chain(source, as_of=synthetic.AS_OF), frame)


def test_limits(tmp_path, monkeypatch):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(501 * 2**20)
    with pytest.raises(jh.QuoteFileError, match="limit of 500 MB"):
        jh.read_chain(tmp_path / "large.csv")
    with pytest.raises(jh.QuoteFileError, match="limit of 5,000,000"):
        synthetic.read(b"time,strike,vol\n" + b"1\n" * (table.MAX_ROWS + 100))
    monkeypatch.setattr(decoding, "MAX_BYTES", 1000)
    with pytest.raises(jh.QuoteFileError, match="limit"):
        synthetic.read(gzip.compress(bytes(5000)))


def test_what_is_no_file(tmp_path):
    for source in (tmp_path / "absent.csv", tmp_path, 3):
        with pytest.raises(jh.QuoteFileError, match=r"cannot be opened|must be a path"):
            jh.read_chain(source)
