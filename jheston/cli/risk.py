"""``jheston risk``."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jheston as jh
from jheston.cli.console import json_text, say
from jheston.cli.output import check_folder, write_together
from jheston.cli.price import method_with
from jheston.naming import choose
from jheston.waiting import waiting

FILES = ("trades.csv", "risk.json", "risk.html")
_METHODS = {"quasi-monte-carlo": "QuasiMonteCarlo", "monte-carlo": "MonteCarlo"}


def _option(panel: str, text: str, *names: str, **keywords: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **keywords)


def risk(
    book: Annotated[Path, typer.Argument(metavar="BOOK", help="Trades: TOML, CSV or xlsx.")],
    fit: Annotated[Path, typer.Option(metavar="FIT.json", help="From calibrate --out, or that folder.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help=f"Write {', '.join(FILES)} here.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print risk.json, and nothing else.")] = False,
    order: Annotated[int, typer.Option(min=1, max=2, help="1 leaves out gamma, vanna and volga.")] = 2,
    closes: Annotated[
        Path | None, _option("Reading", "Daily closes, for past fixings.", metavar="FILE")
    ] = None,
    exchange: Annotated[str | None, _option("Reading", "Whose business days apply.", metavar="NAME")] = None,
    sheet: Annotated[str | None, _option("Reading", "The sheet with the trades.", metavar="NAME")] = None,
    day_first: Annotated[
        bool | None, _option("Reading", "Of 01/02/2025.", "--day-first/--month-first")
    ] = None,
    decimal: Annotated[str | None, _option("Reading", "The decimal mark, . or ,", metavar="MARK")] = None,
    ladders: Annotated[bool, _option("Scenarios", "Work the scenarios out.")] = True,
    spot_shifts: Annotated[
        str | None, _option("Scenarios", "As -0.1,0.1 or -10%,10%.", metavar="LIST")
    ] = None,
    vol_shifts: Annotated[
        str | None, _option("Scenarios", "As -0.05,0.05 or -5%,5%.", metavar="LIST")
    ] = None,
    days: Annotated[str | None, _option("Scenarios", "Calendar days, as 1,7,30.", metavar="LIST")] = None,
    method: Annotated[str | None, _option("Method", " or ".join(_METHODS) + ".", metavar="NAME")] = None,
    paths: Annotated[
        int | None, _option("Method", "65536 Sobol points, or 262144 paths, by default.")
    ] = None,
    steps: Annotated[int | None, _option("Method", "The least over each trade's life.")] = None,
    scheme: Annotated[str | None, _option("Method", "Such as qe.", metavar="NAME")] = None,
    bias: Annotated[bool, _option("Method", "Estimate the bias of the steps, and refine them.")] = True,
    seed: Annotated[int, _option("Method", "Chooses the random numbers.", min=0, max=2**32 - 1)] = 0,
) -> None:
    """Price a book under a fitted model, with its Greeks, its risk to the quotes and its scenarios."""
    name = method and choose("method", method, _METHODS)
    options = {"paths": paths, "steps": steps, "scheme": scheme, "bias": None if bias else False}
    options = {key: value for key, value in options.items() if value is not None}
    lists = {"spot_shifts": spot_shifts, "vol_shifts": vol_shifts, "days": days}
    rungs = {key: _numbers(key, text) for key, text in lists.items() if text is not None}
    if rungs and not ladders:
        raise ValueError(f"--{next(iter(rungs)).replace('_', '-')} does not go with --no-ladders")
    if out is not None:
        check_folder(out, FILES)
        for given in (book, closes):
            if given is not None and any(given.resolve() == (out / file).resolve() for file in FILES):
                raise ValueError(
                    f"--out is {out}, where the results would replace {given}; use another folder"
                )
    fit = fit / "fit.json" if fit.is_dir() else fit
    book.stat()
    jh.configure(cache=True)
    import numpy as np

    from jheston.cli.risk_output import as_dict, risk_files, show_risk

    fitted = jh.load_fit(fit)
    reading = {
        "closes": closes,
        "exchange": exchange,
        "sheet": sheet,
        "day_first": day_first,
        "decimal": decimal,
    }
    trades = jh.read_book(book, fitted, **reading)  # type: ignore[arg-type]
    chosen = method_with(name or "QuasiMonteCarlo", options) if name or options else None
    scenarios: dict[str, Any] = rungs if ladders else dict.fromkeys(lists, ())
    with waiting("Pricing"):
        key: Any = np.array([0, seed], np.uint32)
        found = jh.risk(fitted, trades, chosen, key=key, order=order, **scenarios)
    settings = options | {"seed": seed}
    if out is not None:
        write_together(out, risk_files(found, fitted, book.name, settings))
    if as_json:
        say(json_text(as_dict(found, fitted, settings)))
    else:
        show_risk(found, fitted, book.name)
        say(f"\nWrote {', '.join(str(out / file) for file in FILES)}" if out else "\nSave it with --out DIR.")


def _numbers(name: str, text: str) -> list[float]:
    try:
        parts = [part.strip() for part in text.split(",") if part.strip()]
        return [float(part[:-1]) / 100 if part.endswith("%") else float(part) for part in parts]
    except ValueError:
        raise ValueError(
            f"--{name.replace('_', '-')} is {text!r}; it must be numbers between commas"
        ) from None
