"""The ``jheston`` command. Commands import JAX and pandas only once they run, so that help is quick."""

import atexit
import gc
from typing import Annotated

import typer

import jheston
from jheston.cli.bench import bench
from jheston.cli.calibrate import calibrate
from jheston.cli.console import guarded
from jheston.cli.demo import demo
from jheston.cli.price import price
from jheston.cli.risk import risk

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (calibrate, price, risk, demo, bench):
    app.command()(guarded(command))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"jheston {jheston.__version__}")
        raise typer.Exit


@app.callback()
def _start(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Calibrate Heston and rough Heston to option quotes, and price contracts and books with their Greeks."""


def main() -> None:
    # Imports and tracing make millions of objects that live to the end. Scanning them for cycles, on the
    # way and again at exit, would take a quarter of a cached calibration.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    app(prog_name="jheston")
