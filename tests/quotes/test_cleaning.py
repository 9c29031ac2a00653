"""The filter, and bad quotes that must not move forwards or reach the fit."""

import numpy as np
import pytest
from scipy.special import ndtr

import jheston as jh
from tests.quotes import synthetic
from tests.quotes.synthetic import RATE

DENSE = synthetic.options(strikes=61)


def chain_of(frame, **keywords):
    return jh.read_chain(synthetic.plain(frame), **keywords)


def test_default_filter_and_its_options():
    std = DENSE.vol * np.sqrt(DENSE.time)
    call_delta = ndtr(np.log(DENSE.forward / DENSE.strike) / std + std / 2)
    outside = (DENSE.type == "C") == (DENSE.strike >= DENSE.forward)
    days = 365 * DENSE.time

    def expected(min_days=7, max_days=1e9, min_delta=0.02, otm_only=True):
        wanted = days.between(min_days - 1e-9, max_days) & (
            np.minimum(call_delta, 1 - call_delta) >= min_delta
        )
        return (wanted & (DENSE.bid > 0) & (outside | (not otm_only))).sum()

    for keywords in ({}, {"min_days": 0}, {"max_days": 60}, {"min_delta": 0.1}, {"otm_only": False}):
        chain = chain_of(DENSE, **keywords)
        assert len(chain.quotes) == expected(**keywords)
        assert len(chain.quotes) + sum(chain.dropped.values()) == len(DENSE)
    no_bids = DENSE.assign(bid=DENSE.bid.mask(DENSE.bid < 3, 0.0))
    kept = chain_of(no_bids, min_delta=0, require_bid=False, drop_arbitrage=False)
    assert len(kept.quotes) == (outside & (days >= 7)).sum() > len(chain_of(no_bids, min_delta=0).quotes)


@pytest.mark.parametrize("seed", range(4))
def test_stale_and_crossed_quotes_move_nothing(seed):
    random = np.random.default_rng(seed)
    frame, draw = DENSE.copy(), random.random(len(DENSE))
    stale, crossed = draw < 0.12, draw > 0.98
    factor = np.where(
        stale, np.exp(random.choice([-1, 1], len(frame)) * random.uniform(0.2, 0.7, len(frame))), 1
    )
    frame["bid"], frame["ask"] = np.where(crossed, DENSE.ask + 1, DENSE.bid * factor), DENSE.ask * factor
    chain = chain_of(frame)
    quotes = chain.quotes
    np.testing.assert_allclose(quotes.forward, 5000 * np.exp(0.035 * quotes.time), rtol=1e-5)
    errors = quotes.market_vol - synthetic.true_vol(quotes.time, quotes.strike)
    assert np.abs(errors).max() < 2e-3
    assert chain.dropped["arbitrage"] > 10
    assert chain.dropped["crossed"] > 0
    assert len(quotes) > 0.78 * len(chain_of(DENSE).quotes)


def test_a_whole_stale_expiry_is_dropped():
    series = [("SPXW", f"2024-04-{day:02}") for day in (2, 4, 9, 11, 16, 18)]
    fresh, old = synthetic.options(series=series), synthetic.options(series=series, spot=4900.0)
    chain = chain_of(fresh.mask(fresh.expiry == "2024-04-09", old))
    assert chain.dropped["stale expiry"] == 26
    assert chain.quotes.time.nunique() == 5


def test_noise_on_short_expiries_leaves_the_rates_sane():
    noise = np.random.default_rng(0).uniform(-1, 1, len(DENSE)) * (DENSE.ask - DENSE.bid) / 2
    chain = chain_of(DENSE.assign(bid=DENSE.bid + noise, ask=DENSE.ask + noise), min_days=0)
    assert chain.market.rate.times[0] == pytest.approx(3 / 365)
    np.testing.assert_allclose(chain.market.rate.rates, RATE, atol=1e-3)
    assert "arbitrage" not in chain.dropped


def test_exact_prices_give_an_exact_sloping_rate_curve():
    frame = synthetic.options(decimals=12)
    tilt = np.exp(-0.02 * frame.time**2)
    frame = frame.assign(price=(frame.bid + frame.ask) / 2 * tilt)[frame.bid > 0]
    quotes = jh.read_chain(frame[["time", "strike", "type", "price"]]).quotes
    np.testing.assert_allclose(
        quotes.discount, np.exp(-RATE * quotes.time - 0.02 * quotes.time**2), rtol=1e-9
    )
    np.testing.assert_allclose(quotes.market_vol, synthetic.true_vol(quotes.time, quotes.strike), atol=1e-8)


def test_repeated_rows_count_once():
    chain = chain_of(DENSE.iloc[np.r_[: len(DENSE), 200:260]])
    assert chain.dropped["duplicate"] == 60
    assert chain.quotes.equals(chain_of(DENSE).quotes)
