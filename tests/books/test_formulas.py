import contextlib
import math
import pickle

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st

from jheston.books.contract_file import parse_contract
from jheston.books.formulas import Formula, _translated
from jheston.books.reading import parse_book

PATH, PARAMS = np.array([90.0, 120.0, 105.0]), {"K": 100.0, "w": np.array([1.0, 0.0, 2.0])}
HEAD = 'type = "path-payoff"\ntimes = [1, 2, 3]\nparams = {K = 100}\n'
VALUES = {
    "2 × S[0] – K": 80,
    "max(mean(S) - K, 0)": 5,
    "max(S) - min(S) + MAX(1, 2, 3)": 33,
    "(S[0] < K) + (S[1] > K) - (S[2] > 2 * K)": 2,
    "sum(K < S < 110) / len(S)": 1 / 3,
    "S[-1] if all(S[1:] > K) and not any(S > 130) else 0": 105,
    "sum(where(S > K, w, -1))": 1,
    "sum(clip(S[1:] / S[:-1] - 1, -0.1, 0.1))": 0,
    "sqrt(sum(diff(log(S)) ** 2))": math.hypot(math.log(120 / 90), math.log(105 / 120)),
    "min([S[::2], K]) + 2 ** -1 + -2 ** 2": 86.5,
    "cumsum(S)[1] + prod(w + 1) + abs(-exp(0))": 217,
}


@pytest.mark.parametrize("text", VALUES)
def test_values(text):
    assert _translated(text)(np, {"S": PATH, **PARAMS}) == pytest.approx(VALUES[text])
    assert jax.eval_shape(Formula(text), PATH, PARAMS).shape == ()


def test_equal_texts_are_one_structure_whatever_the_params():
    one, other = (parse_contract(HEAD.replace("100", K) + 'function = "S[-1] - K"', None) for K in ("1", "2"))
    assert jax.tree.structure(one) == jax.tree.structure(other) and one != other
    assert {pickle.loads(pickle.dumps(one.function)), other.function} == {Formula("S[-1] - K")}


def test_a_boundary_gives_a_formula_its_gamma():
    text = HEAD + 'function = "max(mean(S) - K, 0)"\n'
    plain, marked = (
        parse_contract(text + more, None)._on_spots(()) for more in ("", 'boundary = "mean(S) - K"')
    )
    assert (plain.derivative_order(True), marked.derivative_order(True)) == (1, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("open('x')", "unknown function 'open'"),
        ("S.mean()", "not allowed"),
        ("(lambda: 1)()", "not allowed"),
        ("sum([s for s in S])", "not allowed"),
        ("max(S, axis=0)", "not allowed"),
        ("'text'", "not allowed"),
        ("S[0] ^ 2", r"a power is \*\*"),
        ("S[3]", "out of range"),
        ("mean(S[1:5])", "out of range"),
        ("mean(S[2:1])", "empty"),
        ("K[0]", "out of range"),
        ("S[K]", "whole number"),
        ("S[0] - k", "k is neither"),
        ("mean(S, 1)", "mean takes 1"),
        ("max(S", "not a formula"),
        ("S[0] # - K", "# is not allowed"),
        ("sum(S + [1, 2])", "broadcast"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(ValueError, match=f"function is .*{message}"):
        parse_contract(f'{HEAD}function = "{text}"', None)


def test_a_boundary_is_no_condition_and_a_trade_has_one_price():
    with pytest.raises(ValueError, match="must change sign"):
        parse_contract(HEAD + 'function = "S[0] > K"\nboundary = "S[0] > K"', None)
    with pytest.raises(ValueError, match=r"gives 3 values.*single price"):
        parse_book(f'[[trade]]\nid = "a"\nquantity = 1\n{HEAD}function = "max(S - K, 0)"')


@given(
    st.lists(
        st.sampled_from([*"SK09()[]:,-/<", "**", "max(", "diff(", "len(", "where(", " not "]), max_size=9
    )
)
def test_any_text_has_a_shape_or_a_value_error(words):
    with contextlib.suppress(ValueError):
        formula = Formula("".join(words))
        assert formula.shape(3, PARAMS) == jax.eval_shape(formula, PATH, PARAMS).shape
