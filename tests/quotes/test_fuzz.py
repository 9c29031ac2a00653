"""Every input gives a sound chain or a QuoteFileError."""

import contextlib
import gzip
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import jheston as jh
from jheston.quotes import decoding, table
from tests.quotes import synthetic

SAMPLES = sorted(synthetic.samples().values())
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
ODD += ["00000000", "12:00", "3M", "50%", "SPX240399C1", "strike", "1" * 400, "²", "01/02/03"]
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


@settings(max_examples=120)
@given(st.sampled_from(range(len(SAMPLES))), st.data())
def test_damaged_files(index, data):
    rows = [line.split(",") for line in SAMPLES[index].splitlines()]
    rows = rows[: data.draw(st.sampled_from([2, 5, 6, 40, 200, 200, 200]))]
    edits = st.tuples(st.integers(0, 200), st.integers(0, 30), CELLS, st.sampled_from([1, 1, 1, 10, 200]))
    for start, column, cell, length in data.draw(st.lists(edits, max_size=4)):
        for row in rows[start % len(rows) :][:length]:
            row[column % len(row)] = cell
    check(synthetic.read, "\n".join(map(",".join, rows)).encode(errors="replace"))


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
