"""``jheston demo``."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated

import typer

import jheston as jh
from jheston.cli.calibrate import FILES, fit_files, show_fit
from jheston.cli.console import say
from jheston.cli.output import check_folder, write_together
from jheston.cli.price import build_method
from jheston.waiting import waiting

_FOLDER = Path("jheston-demo")
_CONTRACTS = {
    "asian.toml": """\
# A one-year call on the average of four quarterly fixings, struck at the spot.
type = "asian"
strike = {spot:.6g}
fixings = [0.25, 0.5, 0.75, 1.0]
""",
    "autocall.toml": """\
# A two-year note on 100. It ends at the first fixing at or above the spot, pays 4 on each one
# above 80% of the spot, and takes the index's loss if it ends below 70%.
type = "autocall"
notional = 100
fixings = [0.5, 1.0, 1.5, 2.0]
strike = {spot:.6g}
autocall_barrier = {spot:.6g}
coupon = 0.04
coupon_barrier = {coupon_barrier:.6g}
knock_in_barrier = {knock_in_barrier:.6g}
""",
}


def demo(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Quotes to use in place of the synthetic ones.")
    ] = None,
    as_of: Annotated[
        str | None, typer.Option(metavar="TIME", help="The quote time, where FILE has none.")
    ] = None,
) -> None:
    """Run the whole job: calibrate, then price an Asian and an autocall with their Greeks."""
    check_folder(_FOLDER, FILES)
    jh.configure(cache=True)
    from jheston.books.contract_file import parse_contract
    from jheston.calibration.response import with_response
    from jheston.cli.valuation import compile_ahead, value_contract
    from jheston.cli.valuation_output import show

    path, source = (file, file.name) if file else (jh.demo_chain(), "demo_chain.csv (synthetic)")
    with waiting("Calibrating"), ThreadPoolExecutor(1) as beside:
        chain = jh.read_chain(path, as_of=as_of)
        spot = chain.market.spot
        levels = {"spot": spot, "coupon_barrier": 0.8 * spot, "knock_in_barrier": 0.7 * spot}
        texts = {name: template.format(**levels) for name, template in _CONTRACTS.items()}
        # The fit's compilation leaves a core idle, and the trades' needs only the model's form.
        any_model = jh.RoughHeston(v0=0.04, kappa=1.0, theta=0.04, sigma=0.3, rho=-0.7, hurst=0.1)
        for text in texts.values():
            beside.submit(compile_ahead, any_model, chain.market, parse_contract(text, chain.as_of))
        fit = with_response(jh.calibrate(jh.RoughHeston, chain))
    say(f"$ jheston calibrate {path} --out {_FOLDER}\n")
    show_fit(fit, chain, source)
    files = fit_files(fit, chain, source)
    for name, text in texts.items():
        say(f"\n$ jheston price {_FOLDER / name} --fit {_FOLDER / 'fit.json'} --greeks\n")
        with waiting("Pricing"):
            contract = parse_contract(text, fit.as_of)
            valuation = value_contract(fit, contract, build_method(None, fit, contract, {}), 0, True)
        show(valuation)
        files[name] = text.encode()
        if valuation.risk:
            files[name.replace(".toml", "-risk.png")] = valuation.heat_map("png")
    write_together(_FOLDER, files)
    say(f"\nWrote {_FOLDER}/: {', '.join(files)}. Open report.html in a browser.")
