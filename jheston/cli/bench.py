"""``jheston bench``."""

from typing import Annotated, Any

import typer

import jheston as jh
from jheston.cli.console import json_text, say, say_table
from jheston.naming import choose
from jheston.waiting import waiting

_PRECISIONS = ("float32", "float64")


def bench(
    kernel: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this kernel, such as heston-qe. Repeatable."),
    ] = None,
    precision: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only float32, or only float64.")
    ] = None,
    paths: Annotated[
        int | None, typer.Option(min=64, help="Paths per simulation: 2^18 on a CPU and 2^23 elsewhere.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")] = False,
) -> None:
    """Measure compile time, throughput and peak memory on every XLA device that is present."""
    precisions = (
        [choose("precision", precision, {name: name for name in _PRECISIONS})] if precision else _PRECISIONS
    )
    jh.configure()  # with no cache, so that compile times are real
    from jheston.cli import kernels
    from jheston.engine.layout import default_mesh

    known = {name: name for name in kernels.kernels(64, default_mesh())}
    names = [choose("kernel", name, known) for name in kernel or known]
    with waiting("Measuring"):
        results = list(kernels.measure(names, precisions, paths))
    machine = kernels.describe_machine()
    if as_json:
        say(json_text(machine | {"results": results}))
        return
    devices = (f"{each['count']} × {each['kind']}" for each in machine["hardware"]["devices"].values())
    say(f"{machine['hardware']['cpu']}; devices: {', '.join(devices)}")
    say(", ".join(f"{name} {version}" for name, version in machine["versions"].items()) + "\n")
    header = ("device", "kernel", "precision", "compile s", "run ms", "millions", "", "peak MB a device")
    say_table([header, *map(_cells, results)], "<<<>>><>")


def _cells(row: dict[str, Any]) -> tuple[str, ...]:
    labels = (row["device"], row["kernel"], row["precision"])
    if "failure" in row:
        return (*labels, "", "", "", f"failed: {row['failure']}", "")
    times = (f"{row['compile_seconds']:.1f}", f"{row['seconds'] * 1e3:.1f}")
    return (*labels, *times, f"{row['throughput'] / 1e6:.3g}", row["unit"], f"{row['peak_bytes'] / 1e6:.1f}")
