"""Two real processes on loopback, running the shipped example."""

import contextlib
import json
import socket
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "several_machines.py"


@contextlib.contextmanager
def launched(processes, *options):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    cluster = [
        ["--coordinator", address, "--processes", str(processes), "--index", str(i)] for i in range(processes)
    ]
    workers = [
        subprocess.Popen(
            [sys.executable, EXAMPLE, *(own if processes > 1 else []), *options],
            stdout=subprocess.PIPE,
            text=True,
        )
        for own in cluster
    ]
    try:
        yield workers
    finally:
        for worker in workers:
            worker.kill()
            worker.wait()
            worker.stdout.close()


def results(worker):
    output = worker.communicate(timeout=400)[0]
    assert worker.returncode == 0
    rows = [json.loads(line) for line in output.splitlines() if line.startswith("{")]
    return {row["name"]: (row["value"], row["error"]) for row in rows}


def test_two_processes_agree_with_one_to_rounding():
    with launched(1, "--paths", "20000") as (alone,):
        expected = results(alone)
    assert list(expected) == ["price", "delta", "vega", "multilevel"]
    with launched(2, "--paths", "20000", "--patience", "120") as workers:
        for found in map(results, workers):
            for name, numbers in expected.items():
                assert found[name] == pytest.approx(numbers, rel=1e-10), name


@pytest.mark.parametrize("victim", [0, 1])
def test_a_killed_worker_gives_an_error_and_no_partial_answer(victim):
    with launched(2, "--paths", "20000", "--patience", "10") as workers:
        survivor = workers[1 - victim]
        assert any(line.startswith('{"name": "price"') for line in survivor.stdout)
        workers[victim].kill()
        survivor.wait(timeout=60)  # a guard against a hang, well past the stated limit
        assert survivor.returncode != 0
        assert "multilevel" not in survivor.stdout.read()
