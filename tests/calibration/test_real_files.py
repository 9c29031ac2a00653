import json

import numpy as np
import pandas as pd
import pytest

import jheston as jh


def test_every_file_meets_its_baseline(chains):
    for name, expected in json.loads((chains / "expected.json").read_text()).items():
        chain = jh.read_chain(chains / name)
        for kind, key in ((jh.Heston, "heston"), (jh.RoughHeston, "rough")):
            fit = jh.calibrate(kind, chain)
            assert fit.converged and fit.rmse < 1.03 * expected[key]["rmse"], (name, key)
        assert ("hurst" in fit.active_bounds) == (expected["rough"]["params"]["hurst"] == 0.5)


@pytest.mark.parametrize(
    ("name", "target"), [("ivtable_gatheral_2023-02-15.csv", 0.0052), ("ivtable_jeng_2008-09-15.csv", 0.003)]
)
def test_a_curve_meets_its_target(name, target, chains):
    fit = jh.calibrate(jh.RoughHeston, chains / name, curve=True)
    assert fit.rmse <= target
    assert abs(np.diff(np.sqrt(fit.model.forward_variance.values))).max() < 0.04


def test_stale_crossed_and_arbitrageable_quotes_do_not_move_the_fit(chains):
    clean = pd.read_csv(chains / "datashop_subset_2019-06-26.csv", encoding="utf-8-sig")
    prices, dirty = ["bid_1545", "ask_1545"], clean.copy()
    fault = np.random.default_rng(0).integers(100, size=len(clean))
    dirty.loc[fault == 0, prices] *= 1.5
    dirty.loc[fault == 1, prices] *= 0.6
    dirty.loc[fault == 2, prices] = clean.loc[fault == 2, prices[::-1]].to_numpy()
    before, after = (jh.calibrate(jh.Heston, quotes) for quotes in (clean, dirty))
    assert after.rmse == pytest.approx(before.rmse, rel=0.02)
    assert after.model.parameters() == pytest.approx(before.model.parameters(), rel=0.01)
