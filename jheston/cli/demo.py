"""``jheston demo``."""

import importlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated

import typer

import jheston as jh
from jheston.cli.calibrate import FILES, fit_files, show_fit
from jheston.cli.console import say
from jheston.cli.output import check_folder, write_together
from jheston.cli.risk import FILES as RISK_FILES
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
_QUANTITIES = {"asian.toml": 10, "autocall.toml": -50}


def demo(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Quotes to use in place of the synthetic ones.")
    ] = None,
    as_of: Annotated[
        str | None, typer.Option(metavar="TIME", help="The quote time, where FILE has none.")
    ] = None,
) -> None:
    """Run the whole job: calibrate, then work out the risk of a book of an Asian and an autocall."""
    check_folder(_FOLDER, (*FILES, *RISK_FILES))
    jh.configure(cache=True)
    from jheston.books.reading import parse_book
    from jheston.calibration.response import with_response
    from jheston.calibration.risk import risk_from_greeks
    from jheston.cli.risk_output import risk_files, show_risk
    from jheston.cli.valuation import heat_map
    from jheston.desk.run import Desk
    from jheston.desk.totals import position

    path, source = (file, file.name) if file else (jh.demo_chain(), "demo_chain.csv (synthetic)")
    with waiting("Calibrating"), ThreadPoolExecutor(1) as beside:
        chain = jh.read_chain(path, as_of=as_of)
        spot = chain.market.spot
        levels = {"spot": spot, "coupon_barrier": 0.8 * spot, "knock_in_barrier": 0.7 * spot}
        texts = {name: template.format(**levels) for name, template in _CONTRACTS.items()}
        texts["book.toml"] = "\n".join(
            f'[[trade]]\nid = "{Path(name).stem}"\nquantity = {quantity}\n{texts[name]}'
            for name, quantity in _QUANTITIES.items()
        )
        book = parse_book(texts["book.toml"], chain.as_of)
        # The fit's compilation leaves a core idle, and the trades' needs only the model's form.
        any_model = jh.RoughHeston(v0=0.04, kappa=1.0, theta=0.04, sigma=0.3, rho=-0.7, hurst=0.1)
        few_paths = jh.QuasiMonteCarlo(paths=16, bias=False)
        beside.submit(lambda: Desk(any_model, chain.market, book, few_paths, None, 2).valued())
        fit = with_response(jh.calibrate(jh.RoughHeston, chain))
        # This fills the wait for the last compilation.
        files = fit_files(fit, chain, source) | {name: text.encode() for name, text in texts.items()}
        importlib.import_module("jheston.plots")
    say(f"$ jheston calibrate {path} --out {_FOLDER}\n")
    show_fit(fit, chain, source)
    say(f"\n$ jheston risk {_FOLDER / 'book.toml'} --fit {_FOLDER / 'fit.json'} --out {_FOLDER}\n")
    with waiting("Pricing"):
        risk = jh.risk(fit, book)
    show_risk(risk, fit, "book.toml")
    files |= risk_files(risk, fit, "book.toml", {"seed": 0})
    for trade in book if risk.quote_risk else ():
        unit = position(risk.trades[trade.id], 1 / trade.quantity, fit.model)
        files[f"{trade.id}-risk.png"] = heat_map(risk_from_greeks(fit, unit), "png")
    write_together(_FOLDER, files)
    say(f"\nWrote {_FOLDER}/: {', '.join(files)}. Open report.html and risk.html in a browser.")
