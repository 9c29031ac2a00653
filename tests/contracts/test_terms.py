"""What contracts refuse, and the example files."""

import datetime
from pathlib import Path

import jax
import numpy as np
import pytest

import jheston as jh
from jheston.books.contract_file import read_contract
from jheston.record import validate

BARRIER = {"strike": 100, "expiry": 1, "barrier": 120}
ENDED = BARRIER | {"expiry": -0.1, "payment": 0.1, "crossed": False}
CORRIDOR = {"expiry": 1, "lower": 80, "upper": 120}
NOTE = {"fixings": [0.5, 1], "strike": 100, "autocall_barrier": 100, "coupon": 0.02}


@pytest.mark.parametrize(
    ("name", "terms", "message"),
    [
        ("Asian", {"fixings": [-0.1, 1]}, "fixings is -0.1 at index 0.*past_fixings"),
        ("Asian", {"fixings": [0.1, 1], "past_fixings": [99]}, "fixings is 0.1 at index 0.*at most 0"),
        ("Asian", {"fixings": [1], "past_fixings": [99, 98]}, "past_fixings has 2 values"),
        ("Asian", {"fixings": [-0.1], "past_fixings": [99]}, "last fixing is -0.1.*payment"),
        ("Asian", {"fixings": [1], "payment": 0.5}, "payment is 0.5"),
        ("Asian", {"fixings": [1, 0.5]}, "strictly increasing"),
        ("Asian", {"fixings": []}, "must be a list"),
        ("Asian", {"strike": 100, "fixings": [1], "expiry": 1}, "no strike.*fixings alone"),
        ("Asian", {"fixings": [1], "expiry": 0.5}, "expiry is 0.5.*no earlier than the last fixing"),
        ("Asian", {"fixings": [0.5], "expiry": 1, "payment": 0.7}, "no earlier than expiry"),
        ("Asian", {"fixings": [-2], "expiry": -1, "past_fixings": [99], "payment": 1}, "one more value"),
        ("Asian", {"fixings": [-2], "expiry": 1, "past_fixings": [99, 98]}, "expiry is 1.*at most 0"),
        ("Asian", {"fixings": [-2], "expiry": -1, "past_fixings": [99, 98]}, "payment is still to come"),
        ("Asian", {"expiry": 1, "start": -1}, "start is -1.*past_average"),
        ("Asian", {"expiry": 1, "start": 0.5, "past_average": 99}, "start is 0.5.*at most 0"),
        ("Asian", {"expiry": 1, "start": 1}, "earlier than expiry"),
        ("Asian", {"expiry": 1, "past_average": 99}, "needs start"),
        ("Asian", {"fixings": [1], "start": 0}, "continuous average"),
        ("Asian", {"strike": 100, "expiry": -1, "payment": 1}, "expiry is -1.*past_average"),
        ("Call", {"strike": 100, "expiry": -1, "payment": 1}, "expiry is -1.*past_fixings"),
        ("Call", {"strike": 100, "expiry": -1, "past_fixings": [99]}, "expiry is -1.*payment"),
        ("Call", {"strike": 100, "expiry": 1, "past_fixings": [99]}, "at most 0"),
        ("Call", {"strike": 100, "expiry": [-1, -2], "past_fixings": [99], "payment": 1}, "single expiry"),
        ("Put", {"strike": 100, "expiry": [1, 2], "payment": [1, 1.5]}, "payment is 1.5 at index 1"),
        ("Put", {"strike": [90, 100], "expiry": 1, "payment": [1, 2, 3]}, "must broadcast"),
        ("VolatilitySwap", {"strike": 0.2, "fixings": [0, 1], "cap": 0}, "cap is 0"),
        ("VarianceOption", {"strike": 0.2, "fixings": [0, 1], "returns": "daily"}, "simple"),
        ("Asian", {"expiry": 1, "past_fixings": [99]}, "needs fixings"),
        ("Lookback", {}, "fixings alone"),
        ("Lookback", {"fixings": [-0.1, 1]}, "past_extreme"),
        ("Lookback", {"fixings": [-0.2, -0.1], "past_extreme": 90, "payment": 1}, "index 1.*past_fixings"),
        ("Barrier", BARRIER | {"monitoring": [-0.1, 1]}, "monitoring is -0.1.*crossed"),
        ("Barrier", BARRIER | {"monitoring": [2]}, "no later than"),
        ("Barrier", BARRIER | {"knock": "up-out"}, "up-and-out"),
        ("Barrier", BARRIER | {"payment": 0.5}, "no earlier than expiry"),
        ("Barrier", BARRIER | {"expiry": -0.1}, "at least 0.*needs payment and crossed"),
        ("Barrier", ENDED, "expiry is -0.1.*needs past_fixings"),
        ("Barrier", ENDED | {"past_fixings": [99, 98]}, "list of one number"),
        ("Barrier", ENDED | {"past_fixings": [120]}, "past_fixings is 120.*crossed is False"),
        ("Barrier", ENDED | {"past_fixings": [99], "crossed": None}, "needs crossed"),
        ("Barrier", BARRIER | {"past_fixings": [99], "crossed": False}, "expiry is 1.*at most 0"),
        ("DoubleBarrier", CORRIDOR | {"strike": 100, "upper": 80}, "upper is 80.*above lower"),
        ("Touch", CORRIDOR | {"lower": 130}, "above lower"),
        ("Touch", {"expiry": 1}, "give one of them"),
        ("Touch", CORRIDOR | {"kind": "no-touch", "paid": "at-hit"}, "has no hit"),
        ("Touch", CORRIDOR | {"paid": "at-hit", "payment": 1.1}, "payment is 1.1.*left out"),
        ("Autocall", NOTE | {"fixings": [-0.5, 1]}, "past_fixings"),
        ("Autocall", NOTE | {"coupon": [1, 2, 3]}, "coupon has shape"),
        ("Autocall", NOTE | {"payment": 1.1}, "payment has shape"),
        ("Autocall", NOTE | {"payment": [0.4, 1.1]}, "payment is 0.4"),
        ("Autocall", NOTE | {"memory": False, "missed_coupons": 1}, "memory=True"),
        ("Autocall", NOTE | {"crossed": True}, "knock_in_barrier is None"),
        ("Autocall", NOTE | {"knock_in_barrier": 70, "knock_in_monitoring": [-0.1, 1]}, "crossed"),
        ("ForwardStart", {"start": -0.1, "expiry": 1}, "past_fixings"),
        ("ForwardStart", {"start": 0.1, "expiry": 1, "past_fixings": [99]}, "at most 0"),
        ("ForwardStart", {"start": 1, "expiry": 1}, "earlier than expiry"),
        ("Cliquet", {"fixings": [0, 1], "local_floor": 0.1, "local_cap": 0}, "at least local_floor"),
        ("Cliquet", {"fixings": [-1, 0, 1], "past_fixings": [99]}, "fixings is 0.0 at index 1"),
        ("VarianceSwap", {"strike": 0.2, "fixings": [1]}, "length 2 or more"),
    ],
)
def test_bad_terms_are_named(name, terms, message):
    with pytest.raises(ValueError, match=f"{name}: .*{message}"):
        getattr(jh, name)(**terms)


def test_a_traced_past_fixing_with_no_value_is_invalid():
    valid = jax.jit(lambda first: validate(jh.Asian(strike=100, fixings=[first, 1.0])))
    assert valid(0.1)
    assert not valid(-0.1)


@pytest.mark.parametrize(
    "name",
    [
        "Call",
        "Put",
        "DigitalCall",
        "DigitalPut",
        "Asian",
        "Barrier",
        "DoubleBarrier",
        "Touch",
        "Lookback",
        "ForwardStart",
        "Cliquet",
        "Autocall",
        "VarianceSwap",
        "VolatilitySwap",
        "VarianceOption",
    ],
)
def test_each_contract_has_an_example_file(name):
    kebab = "".join(f"-{letter.lower()}" if letter.isupper() else letter for letter in name)[1:]
    path = Path(__file__).parents[2] / "examples" / f"{kebab}.toml"
    contract = read_contract(path, datetime.datetime(2025, 1, 10, tzinfo=datetime.UTC))
    assert type(contract) is getattr(jh, name)
    assert isinstance(contract.dates(), np.ndarray | float)
