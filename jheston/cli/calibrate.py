"""``jheston calibrate``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jheston as jh
from jheston.cli.console import json_text, say, say_table
from jheston.cli.output import check_folder, write_together
from jheston.naming import choose
from jheston.waiting import waiting

if TYPE_CHECKING:
    from jheston.calibration.fit import Fit
    from jheston.quotes import Chain

FILES = ("quotes.csv", "report.html", "fit.json")


def _option(panel: str, text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


def calibrate(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Quotes: CSV, xlsx, Parquet or JSON.")],
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="rough-heston (the default), heston, bates, local-vol, or another in kebab case.",
        ),
    ] = None,
    as_of: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="The quote time, as 2024-01-02T15:45: in New York, or at --exchange if given.",
        ),
    ] = None,
    curve: Annotated[bool, typer.Option("--curve", help="Fit a forward variance curve too.")] = False,
    jumps: Annotated[bool, typer.Option("--jumps", help="Add lognormal jumps.")] = False,
    leverage: Annotated[
        bool | None,
        typer.Option(
            help="Add a leverage function, so that the model reprices the quotes.", show_default=False
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write fit.json, quotes.csv and report.html here.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the fit as JSON, and nothing else.")] = False,
    column: Annotated[
        list[str] | None, _option("Reading", "Say what a column holds. Repeatable.", metavar="MEANING=NAME")
    ] = None,
    expiry: Annotated[
        str | None, _option("Reading", "Of a file that states none, or the one to keep.", metavar="DATE")
    ] = None,
    exchange: Annotated[
        str | None, _option("Reading", "new-york, eurex, nse, 24/7 or a time zone.", metavar="NAME")
    ] = None,
    sheet: Annotated[
        list[str] | None, _option("Reading", "The sheet of a workbook. Repeatable.", metavar="NAME")
    ] = None,
    underlying: Annotated[str | None, _option("Reading", "The one to keep.", metavar="TICKER")] = None,
    day_first: Annotated[
        bool | None, _option("Reading", "How to read 01/02/2024.", "--day-first/--month-first")
    ] = None,
    decimal: Annotated[str | None, _option("Reading", "The decimal mark.", metavar=".|,")] = None,
    settlement: Annotated[
        str | None, _option("Reading", "Of third Fridays, where there is no root.", metavar="open|close")
    ] = None,
    price_unit: Annotated[
        str | None, _option("Reading", "What prices are in: currency or underlying.", metavar="UNIT")
    ] = None,
    delta_convention: Annotated[
        str | None, _option("Reading", "spot, forward, spot-adjusted or forward-adjusted.", metavar="KIND")
    ] = None,
    atm_convention: Annotated[
        str | None, _option("Reading", "Of vols by delta: neutral or forward.", metavar="KIND")
    ] = None,
    spot: Annotated[float | None, _option("Reading", "The spot, where nothing gives forwards.")] = None,
    rate: Annotated[float | None, _option("Reading", "A flat interest rate, in place of parity's.")] = None,
    dividend: Annotated[float | None, _option("Reading", "A flat dividend yield, if it is known.")] = None,
    dividends: Annotated[
        list[str] | None,
        _option("Reading", "A cash dividend, by its ex-date. Repeatable.", metavar="DATE=AMOUNT"),
    ] = None,
    exercise: Annotated[
        str | None,
        _option(
            "Reading", "american, american-futures, or european to leave prices as they are.", metavar="STYLE"
        ),
    ] = None,
    min_days: Annotated[float, _option("Filter", "Drop shorter options.")] = 7,
    max_days: Annotated[float | None, _option("Filter", "Drop longer options.")] = None,
    min_delta: Annotated[float, _option("Filter", "Drop strikes with a smaller Black delta.")] = 0.02,
    keep_itm: Annotated[bool, _option("Filter", "Keep in-the-money options.", "--keep-itm")] = False,
    keep_no_bid: Annotated[bool, _option("Filter", "Keep options with no bid.", "--keep-no-bid")] = False,
    keep_arbitrage: Annotated[bool, _option("Filter", "Keep stale quotes.", "--keep-arbitrage")] = False,
    fix: Annotated[
        list[str] | None, _option("Fitting", "Hold a parameter. Repeatable.", metavar="NAME=VALUE")
    ] = None,
    bound: Annotated[
        list[str] | None, _option("Fitting", "Bound a parameter. Repeatable.", metavar="NAME=LOW:HIGH")
    ] = None,
    weights: Annotated[
        str | None,
        _option("Fitting", "equal (the default), spread (that of local-vol) or vega.", metavar="KIND"),
    ] = None,
    robust: Annotated[
        float | None, _option("Fitting", "A robust loss, linear beyond this vol error.", metavar="VOL")
    ] = None,
    smoothing: Annotated[
        float | None, _option("Fitting", "The penalty on a jagged --curve or local vol.")
    ] = None,
    start: Annotated[
        Path | None, _option("Fitting", "Start from an earlier fit.", metavar="FIT.json")
    ] = None,
    pull: Annotated[float, _option("Fitting", "The penalty on moving away from --start.")] = 0.0,
    starts: Annotated[int, _option("Fitting", "The number of starting points.")] = 1,
    max_iterations: Annotated[int | None, _option("Fitting", "For each starting point.")] = None,
    mixing: Annotated[float | None, _option("Leverage", "The share of sigma to keep: 1 by default.")] = None,
    particles: Annotated[int | None, _option("Leverage", "A power of 2: 262144 by default.")] = None,
    seed: Annotated[int | None, _option("Leverage", "Of the particles' random numbers.")] = None,
) -> None:
    """Fit a model to a file of option quotes."""
    fitting: dict[str, Any] = {
        "curve": curve,
        "jumps": jumps,
        "weights": weights,
        "robust": robust,
        "pull": pull,
    }
    fitting |= {
        "fixed": _fixed(fix),
        "bounds": _bounds(bound),
        "starts": starts,
        "max_iterations": max_iterations,
    }
    fitting |= {} if smoothing is None else {"smoothing": smoothing}
    fitting |= {"leverage": leverage, "mixing": mixing, "particles": particles}
    if seed is not None and not 0 <= seed < 2**32:
        raise ValueError(f"--seed is {seed}; it must be from 0 to {2**32 - 1}")
    columns = _pairs("--column", "MEANING=NAME", column)
    paid = _pairs("--dividends", "DATE=AMOUNT", dividends)
    cash = {date: _number("--dividends", date, amount) for date, amount in paid.items()}
    if out is not None:
        check_folder(out, FILES)
    file.stat()
    from jheston.models.catalogue import built_in_models  # it imports JAX, so the checks above come first
    from jheston.models.leveraged import without_leverage

    kind = choose("model", model or "rough-heston", built_in_models())
    jh.configure(cache=True)
    with waiting("Reading the quotes"):
        chain = jh.read_chain(
            file,
            as_of=as_of,
            expiry=expiry,
            exchange=exchange,
            sheet=sheet,
            columns=columns,
            underlying=underlying,
            day_first=day_first,
            decimal=decimal,
            settlement=settlement,
            price_unit=price_unit,
            delta_convention=delta_convention,
            atm_convention=atm_convention,
            spot=spot,
            rate=rate,
            dividend=dividend,
            dividends=cash or None,
            exercise=exercise,
            min_days=min_days,
            max_days=max_days,
            min_delta=min_delta,
            otm_only=not keep_itm,
            require_bid=not keep_no_bid,
            drop_arbitrage=not keep_arbitrage,
        )
    earlier = None if start is None else jh.load_fit(start)
    if earlier is not None and model is not None and type(without_leverage(earlier.model)) is not kind:
        raise ValueError(
            f"--model is {model}, but {start} holds a {type(earlier.model).__name__}; leave one out"
        )
    with waiting("Calibrating"):
        fit = jh.calibrate(earlier or kind, chain, key=None if seed is None else _key(seed), **fitting)
        if out is not None:
            from jheston.calibration.response import with_response

            fit = with_response(fit)
    if out is not None:
        write_together(out, fit_files(fit, chain, file.name))
    if as_json:
        say(_fit_json(fit, chain, file.name))
    else:
        show_fit(fit, chain, file.name)
        say(f"\nWrote {', '.join(str(out / name) for name in FILES)}" if out else "\nSave it with --out DIR.")


def fit_files(fit: "Fit", chain: "Chain", source: str) -> dict[str, bytes]:
    from jheston.report.page import report_html

    # The table holds only dates and numbers, so nothing from the source can become a formula.
    table = fit.quotes.to_csv(index=False, date_format="%Y-%m-%d", lineterminator="\n")
    texts = (table, report_html(fit, chain, source), _fit_json(fit, chain, source) + "\n")
    return {name: text.encode(errors="replace") for name, text in zip(FILES, texts, strict=True)}


def show_fit(fit: "Fit", chain: "Chain", source: str) -> None:
    from jheston.report.summary import iterations, model_title, noise_remark, parameter_rows

    when = f", as of {chain.as_of:%Y-%m-%d %H:%M} New York" if chain.as_of else ""
    say(f"{source}{when}, spot {chain.market.spot:.6g}")
    say(
        f"Kept {len(chain.quotes):,} of {chain.option_count:,} options; "
        f"expiries: {chain.quotes.time.nunique()}."
    )
    if chain.dropped:
        say("Dropped: " + ", ".join(f"{count:,} {reason}" for reason, count in chain.dropped.items()) + ".")
    for note in chain.notes:
        say(f"Note: {note}")
    inside = "" if fit.inside_spread is None else f", {fit.inside_spread:.1%} inside bid-ask"
    outcome = f"{'converged' if fit.converged else 'not converged'} {iterations(fit)}"
    say(f"\n{model_title(fit)}: RMSE {100 * fit.rmse:.3f} vol points{inside}, {outcome}")
    if remark := noise_remark(fit):
        say(remark)
    say_table([("", "value", "std error", ""), *parameter_rows(fit)], "<>><")
    if (curve := fit.model._variance_curve) is not None:
        knots = zip(curve.times, curve.values, strict=True)
        say()
        say_table([("years", "forward variance"), *((f"{t:.3f}", f"{v:.5f}") for t, v in knots)], ">>")


def _fit_json(fit: "Fit", chain: "Chain", source: str) -> str:
    reading = {
        "name": source,
        "options": chain.option_count,
        "kept": len(chain.quotes),
        "dropped": chain.dropped,
    }
    reading |= {"notes": chain.notes, "warnings": chain.warnings}
    content = fit.to_dict()
    quotes = content.pop("quotes")
    return json_text(content | {"inside_spread": fit.inside_spread, "source": reading, "quotes": quotes})


def _key(seed: int) -> Any:
    import jax

    return jax.random.key(seed)


def _pairs(flag: str, form: str, items: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items or []:
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value or name in pairs:
            raise ValueError(f"{flag} is {item!r}; it must be {form}, once for each")
        pairs[name] = value
    return pairs


def _fixed(items: list[str] | None) -> dict[str, float]:
    return {name: _number("--fix", name, text) for name, text in _pairs("--fix", "NAME=VALUE", items).items()}


def _bounds(items: list[str] | None) -> dict[str, tuple[float | None, ...]]:
    bounds = {}
    for name, text in _pairs("--bound", "NAME=LOW:HIGH", items).items():
        if text.count(":") != 1:
            raise ValueError(f"--bound {name} is {text!r}; it must be LOW:HIGH, where either may be left out")
        bounds[name] = tuple(_number("--bound", name, end) if end else None for end in text.split(":"))
    return bounds


def _number(flag: str, name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{flag} {name} has {text!r}; it must be a number") from None
