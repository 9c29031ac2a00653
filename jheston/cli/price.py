"""``jheston price``."""

import contextlib
import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

import jheston as jh
from jheston.cli.console import json_text, say
from jheston.cli.output import check_folder, write_together
from jheston.naming import choose, kebab
from jheston.waiting import waiting

_METHODS = {
    kebab(name): name
    for name in ("Fourier", "ForwardEquation", "MonteCarlo", "QuasiMonteCarlo", "Multilevel", "SparseGrid")
}
_PICTURES = (".png", ".svg", ".pdf")


def _option(text: str, **keywords: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="Method", **keywords)


def price(
    contract: Annotated[Path, typer.Argument(metavar="CONTRACT.toml", help="The contract file.")],
    fit: Annotated[Path, typer.Option(metavar="FIT.json", help="From calibrate --out, or that folder.")],
    greeks: Annotated[bool, typer.Option("--greeks", help="Add Greeks and the risk to the quotes.")] = False,
    heat_map: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the risk to the quotes. Implies --greeks.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")] = False,
    method: Annotated[
        str | None,
        _option(
            f"{', '.join(_METHODS)}. By default one of the first two for vanillas, else Sobol points.",
            metavar="NAME",
        ),
    ] = None,
    paths: Annotated[int | None, _option("The number of paths; 65536 Sobol points, or 262144.")] = None,
    steps: Annotated[int | None, _option("Steps over the whole life. By default, enough.")] = None,
    scheme: Annotated[str | None, _option("qe, inverse-gaussian, euler and so on.", metavar="NAME")] = None,
    bias: Annotated[
        bool, typer.Option(help="Estimate the steps' bias, and refine them.", rich_help_panel="Method")
    ] = True,
    seed: Annotated[int, _option("Of the random numbers.", min=0, max=2**32 - 1)] = 0,
    rmse: Annotated[float | None, _option("The target error. Implies --method multilevel.")] = None,
    tolerance: Annotated[
        float | None, _option("The target error of fourier, forward-equation or sparse-grid.")
    ] = None,
) -> None:
    """Price a contract under a fitted model."""
    name = method and choose("method", method, _METHODS)
    options = {"paths": paths, "steps": steps, "scheme": scheme, "rmse": rmse, "tolerance": tolerance}
    options["bias"] = None if bias else False
    if heat_map is not None:
        if heat_map.suffix.lower() not in _PICTURES:
            raise ValueError(f"--heat-map is {heat_map}; its name must end in {', '.join(_PICTURES)}")
        check_folder(heat_map.parent, [heat_map.name])
    fit = fit / "fit.json" if fit.is_dir() else fit
    for path in (contract, fit):
        path.stat()
    jh.configure(cache=True)
    from jheston.books.contract_file import read_contract_file
    from jheston.calibration.other_dividends import market_with
    from jheston.cli.valuation import value_contract
    from jheston.cli.valuation_output import as_dict, show

    fitted = jh.load_fit(fit)
    terms, dividends = read_contract_file(contract, fitted.as_of)
    market, doubts = market_with(dividends, fitted.market, fitted)
    options = {key: value for key, value in options.items() if value is not None}
    chosen = build_method(name, dataclasses.replace(fitted, market=market), terms, options)
    with waiting("Pricing"):
        valuation = value_contract(
            fitted, market, terms, chosen, seed, greeks or heat_map is not None, doubts
        )
    if heat_map is not None:
        write_together(heat_map.parent, {heat_map.name: valuation.heat_map(heat_map.suffix[1:].lower())})
    if as_json:
        say(json_text(as_dict(valuation)))
    else:
        show(valuation)


def build_method(name: str | None, fit: "jh.Fit", contract: "jh.Contract", options: dict[str, Any]) -> Any:
    """The method of this class name, or else the most accurate for its time that suits the options."""
    from jheston.engine.plan import Problem
    from jheston.methods.vanilla import has_vanilla_price, vanilla_method

    if name or "rmse" in options:
        return method_with(name or "Multilevel", options)
    if has_vanilla_price(fit.model, contract, fit.market) and options.keys() <= {"tolerance", "bias"}:
        return vanilla_method(fit.model, options.get("tolerance"))
    # Sobol points have only so many coordinates.
    with contextlib.suppress(ValueError):
        sobol = method_with("QuasiMonteCarlo", options)
        if sobol._has_room(Problem(fit.model, (contract,), fit.market)):
            return sobol
    return method_with("MonteCarlo", options)


def method_with(name: str, options: dict[str, Any]) -> Any:
    kind = getattr(jh, name)
    fields = {field.name for field in dataclasses.fields(kind)}
    for option in options.keys() - fields:
        raise ValueError(f"--{option} does not apply to --method {kebab(name)}")
    if "scheme" in options:
        schemes = {kebab(name): name for name in jh.schemes.__all__}
        options = options | {"scheme": getattr(jh.schemes, choose("scheme", options["scheme"], schemes))()}
    return kind(**options)
