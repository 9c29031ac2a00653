"""Compiled stages on disk, as separate processes meet them."""

import json
import os
import subprocess
import sys

import jax

import jheston as jh
from jheston import code_cache

# Two assets take LAPACK, which a process that only loads code must link for itself.
PRICE = """
import json, sys, jax, jheston as jh
from jheston.compiling import compilations
jh.configure(cache=sys.argv[1], devices=2)
model, market = jh.BlackScholes(vol=[0.2, 0.3], correlation=0.5), jh.Market(spot=[100.0, 100.0])
exchange = jh.Basket(strike=0.0, expiry=1.0, weights=[1.0, -1.0])
found = jh.price(model, exchange, market, jh.MonteCarlo(paths=2**12), key=jax.random.key(0))
print(json.dumps([float(found.value), float(found.error), compilations.total()]))
"""


def test_processes_share_a_cache_and_remake_what_is_damaged(tmp_path):
    def start():
        return subprocess.Popen([sys.executable, "-c", PRICE, tmp_path], stdout=subprocess.PIPE)

    def finish(process):
        return json.loads(process.communicate()[0])

    first, second = map(finish, [start(), start()])
    assert first[:2] == second[:2] and abs(first[0] - 10.524316) < 4 * first[1] + 1e-5  # Margrabe's formula
    assert finish(start()) == [*first[:2], 0]
    largest = max(tmp_path.glob("*/stage-*"), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:-5])
    assert finish(start()) == [*first[:2], 1]


def test_the_files_used_longest_ago_go_first(tmp_path, monkeypatch):
    monkeypatch.setenv("JHESTON_CACHE_MB", "2")
    names = [
        "0.0.1-jax0.10.2-0123456789ab/a",
        "0.1.0-jax0.12.1-0123456789ab/b",
        "0.1.0-jax0.12.1-0123456789ab/c",
    ]
    files = [tmp_path / name for name in (*names, "not ours/d")]
    for path, used in zip(files, (1, 3, 2, 0), strict=True):
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(bytes(900_000))
        os.utime(path, (used, used))
    code_cache.trim(files[1].parent)
    assert [path.exists() for path in files] == [False, True, True, True]


def test_a_users_own_code_is_never_kept_under_a_key_that_cannot_see_it(tmp_path, monkeypatch):
    class Mine(jh.Call):
        pass

    monkeypatch.setattr(code_cache, "cache_folder", lambda: tmp_path)
    call, put = (jax.tree.structure(kind(strike=1, expiry=1)) for kind in (jh.Call, jh.Put))
    assert code_cache.entry_for(call) not in (None, code_cache.entry_for(put))
    for own in (Mine(strike=1, expiry=1), jh.PathPayoff(function=json.dumps, times=[1.0])):
        assert code_cache.entry_for(jax.tree.structure(own)) is None
