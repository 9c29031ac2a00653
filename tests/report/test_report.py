import dataclasses
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jheston as jh
from jheston.report.page import report_html
from jheston.report.summary import term_structure
from jheston.report.svg import Axis

FIT = jh.load_fit(Path(__file__).parents[1] / "cli/format1/rough-curve-jumps.json")
CHAIN = jh.read_chain(jh.demo_chain())


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.text = [], {}, ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        for name, value in attributes:
            self.attributes.setdefault(name, []).append(value)

    def handle_data(self, data):
        self.text += data


def test_the_page_has_every_part_and_loads_nothing():
    fit = dataclasses.replace(FIT, active_bounds={"hurst": "upper"}, warnings=("a doubt",))
    page = Page(report_html(fit, CHAIN, "quotes.csv"))
    parts = ["Skew at the money", "Model less market", "Loss history", "Forward variance", "2025-07-18"]
    parts += ["0.14803", "0.0097", "at its upper bound", "fixed", "a doubt", "in the money", "682"]
    assert [part for part in parts if part not in page.text] == []
    assert page.tags.count("svg") == 6 + FIT.quotes.time.nunique()
    assert not page.attributes.keys() & {"src", "href"}
    assert not re.search(r"url\(|@import", page.text)


def test_text_from_a_file_stays_text():
    markup = '</title><script>alert("x")</script><img src=x>'
    chain = dataclasses.replace(CHAIN, notes=(markup,), warnings=(markup,))
    page = Page(report_html(FIT, chain, markup))
    assert not {"script", "img"} & set(page.tags)
    assert page.text.count(markup) >= 3


@pytest.mark.parametrize("rows", [slice(1), slice(10), slice(None, None, 9)])
def test_sparse_undated_quotes_with_no_spread_still_draw(rows):
    quotes = FIT.quotes[rows].assign(
        expiry=pd.NaT, bid_vol=np.nan, ask_vol=np.nan, market_vol=0.2, model_vol=0.2
    )
    fit = dataclasses.replace(FIT, quotes=quotes, as_of=None, losses=np.zeros(1))
    page = Page(report_html(fit, CHAIN, "table"))
    assert all(re.fullmatch(r"[-\d. MLVHh]*", path) for path in page.attributes["d"])
    assert len(jh.plots.smiles(fit).axes) == quotes.time.nunique()


def test_skew_is_the_slope_at_the_money():
    k = np.log(FIT.quotes.strike / FIT.quotes.forward)
    quotes = FIT.quotes.assign(market_vol=0.2 - 0.3 * k / np.sqrt(FIT.quotes.time) + k**2)
    terms = term_structure(dataclasses.replace(FIT, quotes=quotes))
    np.testing.assert_allclose(terms.market_skew, -0.3 / np.sqrt(terms.time))
    np.testing.assert_allclose(terms.market_vol, 0.2)


def test_axes_place_round_ticks():
    linear, log = Axis(np.array([0.0, 10.0]), 0, 110, False), Axis(np.array([0.1, 10.0]), 0, 110, True)
    np.testing.assert_allclose(linear(linear.ticks(3)), [5, 55, 105])
    np.testing.assert_allclose(log(log.ticks(3)), [5, 55, 105])


def test_figures_show_the_numbers():
    first = jh.plots.smiles(FIT, panels=2).axes[0]
    np.testing.assert_allclose(first.lines[1].get_ydata(), 100 * FIT.quotes.model_vol[:10])
    buckets = pd.DataFrame([[100.0, np.nan], [-50.0, 25.0]], index=["short", "long"], columns=["low", "high"])
    total = jh.Estimate(value=75.0, error=1.0)
    risk = jh.QuoteRisk(
        price=total, total=total, quotes=FIT.quotes, buckets=buckets, bucket_errors=buckets.abs() / 10
    )
    texts = [text.get_text().split("\n")[0] for text in jh.plots.quote_risk(risk).axes[0].texts]
    assert texts == ["1", "-0.5", "0.25"]
