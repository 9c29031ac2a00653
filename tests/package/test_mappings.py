"""A process that compiles without end must not run out of memory mappings, as XLA then aborts."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

from jheston import compiling

MAPS = Path("/proc/self/maps")


@compiling.stage("a test")
def sorted_sums(values):
    for _ in range(10):
        values = jnp.sort(jnp.sin(values).cumsum())
    return values


@pytest.mark.skipif(not MAPS.exists(), reason="only Linux has the limit")
def test_old_code_is_unmapped_to_make_room(monkeypatch):
    def used():
        return MAPS.read_bytes().count(b"\n")

    expected = np.asarray(sorted_sums(np.ones(3)))
    for size in range(4, 12):
        sorted_sums(np.ones(size)).block_until_ready()
    before = used()
    monkeypatch.setattr(compiling, "_MOST_OF_MAPPINGS", 0.0)
    sorted_sums(np.ones(2)).block_until_ready()
    assert used() < before
    np.testing.assert_array_equal(sorted_sums(np.ones(3)), expected)
