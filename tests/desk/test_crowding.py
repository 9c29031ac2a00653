import itertools

import numpy as np
from hypothesis import given, strategies as st

import jheston as jh
from jheston.engine.grid import grid_as_fine_as
from jheston.engine.staged.crowding import _starts_of_bands, members_of

DAYS = st.lists(st.integers(1, 400), min_size=1, max_size=9)


@given(DAYS)
def test_the_bands_of_first_dates_are_the_best(days):
    times = np.sort(days).astype(float)

    def cost(starts):
        return (times / np.array(starts)[np.searchsorted(starts, times, "right") - 1]).sum()

    best = min(cost([times[0], *rest]) for rest in itertools.combinations_with_replacement(times, 2))
    assert np.isclose(cost(_starts_of_bands(times, 3)), best)


@given(DAYS, st.integers(1, 60))
def test_a_shared_grid_has_every_date_and_no_longer_steps(days, steps):
    dates = np.array(days) / 365
    own = np.linspace(0, dates[0], steps + 1)
    nodes = grid_as_fine_as(dates, [own]).nodes(dates)
    assert np.isin(dates, nodes).all()
    assert np.diff(nodes[nodes <= dates[0]]).max() <= 1.2501 * own[1]


def test_a_kind_takes_a_second_length_only_when_its_lists_differ_widely():
    def lengths(*counts):
        asians = [jh.Asian(strike=1, fixings=np.arange(1, n + 1) / 365) for n in counts]
        return [len(each.contract.fixings) for each in members_of(asians)]

    assert lengths(2, 12, 36) == [40, 40, 40]
    assert lengths(2, 12, 36, 100, 250) == [40, 40, 40, 272, 272]
    assert lengths(*[2, 12, 36, 100, 250] * 10) == [40, 40, 40, 272, 272] * 10
    # A rare short list, such as a larger book is likely to have, is not worth a compilation.
    assert set(lengths(2, *range(50, 100, 5))) == {104}
