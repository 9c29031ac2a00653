"""``risk``: from a fit and a book to its value, Greeks and scenarios."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jheston.books.book import Book, Trade
from jheston.calibration.fit import Fit
from jheston.calibration.other_dividends import market_with
from jheston.calibration.response import response_to_quotes
from jheston.calibration.risk import Position, risk_from_greeks
from jheston.compiling import is_traced, without_mesh
from jheston.configuration import float64_is_on
from jheston.desk import doubts
from jheston.desk.figures import Figure, Valued, combined
from jheston.desk.groups import Planned
from jheston.desk.ladders import Rungs, ladders
from jheston.desk.result import Risk
from jheston.desk.simulated import Simulated
from jheston.desk.totals import Holding, holdings_of, position, total_of
from jheston.desk.vanillas import Vanillas
from jheston.engine.plan import Problem
from jheston.market import Market
from jheston.methods.base import Method
from jheston.methods.sampling import Sampling
from jheston.methods.vanilla import VanillaMethod, has_vanilla_price, vanilla_method
from jheston.models.base import Model
from jheston.noise.pseudo_random import seed_of
from jheston.pricing import checked_inputs
from jheston.results import AccuracyWarning

SPOT_SHIFTS, VOL_SHIFTS, DAYS = (-0.1, -0.05, 0.05, 0.1), (-0.05, 0.05), (1, 7, 30)
# The terms that a contract may have an array of, with a price for each.
_STRIPS = ("strike", "expiry", "moneyness")


def risk(
    fit: Fit | tuple[Model, Market],
    book: Book | Sequence[Trade],
    method: Method | None = None,
    *,
    key: jax.Array | None = None,
    order: int = 2,
    spot_shifts: Sequence[float] = SPOT_SHIFTS,
    vol_shifts: Sequence[float] = VOL_SHIFTS,
    days: Sequence[float] = DAYS,
) -> Risk:
    """Each trade's price and Greeks, and the book's, with its risk to the quotes and its scenarios.

    Calls, puts and digitals take Fourier prices where the model has them, or the forward equation's.
    The other trades share their paths, and the total's errors allow for that. It runs in Python only.

    Args:
        fit: From ``calibrate`` or ``load_fit``. A model and a market will do, but give no risk to the quotes.
        book: From ``read_book``, or a list of ``Trade``s.
        method: ``QuasiMonteCarlo`` (the default) or ``MonteCarlo``, for the trades that are simulated.
        key: For their random numbers. The default is ``jax.random.key(0)``.
        order: 1 saves the time of gamma, vanna and volga.
        spot_shifts: The ladder's moves of the spot, as shares of it. No move is always among them.
        vol_shifts: Its moves in vega's direction. 0.05 is five vol points.
        days: The calendar days that pass in the other ladder. Empty lists leave the ladders out.

    Raises:
        ValueError: Naming every trade that cannot be priced. None is ever left out.
    """
    if order not in (1, 2):
        raise ValueError(f"risk: order is {order!r}; it must be 1 or 2")
    rungs = Rungs.checked(spot_shifts, vol_shifts, days)
    book = Book(trades=book) if isinstance(book, list | tuple) else book
    if not isinstance(book, Book) or not len(book):
        raise ValueError(f"book is {book!r:.80}; it must be a Book from read_book, with at least one trade")
    model, market = _model_and_market(fit)
    market, doubted = market_with(book.dividends, market, fit if isinstance(fit, Fit) else None)
    book = dataclasses.replace(book, warnings=(*book.warnings, *doubted)) if doubted else book
    desk = Desk(model, market, book, method, key, order)
    rungs.check_against(market)
    found = _risk(fit, book, desk, rungs)
    for message in found.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return found


class Desk:
    """A book's distinct contracts, each with its method. Making this checks them all."""

    def __init__(
        self, model: Model, market: Market, book: Book, method: Method | None, key: Any, order: int
    ) -> None:
        if not isinstance(method, Sampling | VanillaMethod | None):
            raise ValueError(
                f"risk: method is {method!r:.80}; it must be MonteCarlo or QuasiMonteCarlo, whose paths the "
                "trades can share"
            )
        if is_traced((model, market, key, [trade.contract for trade in book])):
            raise ValueError(
                "risk runs in Python only; under jit, grad or vmap, give price a list of contracts"
            )
        key = np.asarray(np.zeros(2, np.uint32) if key is None else seed_of(key, "risk"))
        self.model, self.market, self.order, self.holdings = model, market, order, holdings_of(book)
        sampling, vanillas, planned, faults = method if isinstance(method, Sampling) else None, {}, {}, []
        for number, holding in enumerate(self.holdings):
            try:
                (contract,), _, _ = checked_inputs(model, _single(holding), market, method)
                if has_vanilla_price(model, contract, market):
                    vanillas[number] = contract
                else:
                    planned[number] = Planned.of(Problem(model, (contract,), market), sampling, order, key)
            except ValueError as error:
                faults.append(f"{doubts.named(holding.ids)}: {error}")
        if faults:
            raise ValueError("\n".join(["the book cannot be priced:", *faults]))
        self._vanillas = Vanillas(
            model, vanillas, market, method if isinstance(method, VanillaMethod) else vanilla_method(model)
        )
        self._simulated, self.key = Simulated(model, planned, market, key), key
        self.simulated_positions = [
            Position(self.holdings[number].amount, each.contract, each.method)
            for number, each in planned.items()
            if self.holdings[number].amount
        ]

    def valued(self) -> dict[int, Valued]:
        return self._both(lambda part: part.valued(self.order))

    def revalued(self, model: Model, spots: Sequence[float], passed: float) -> list[Figure]:
        """The book's value: see ``ladders.Revaluation``."""
        prices = self._both(lambda part: part.prices(model, spots, passed))
        held = [(each.amount, prices[number]) for number, each in enumerate(self.holdings) if each.amount]
        return [combined([(amount, own[place]) for amount, own in held]) for place in range(len(spots))]

    def _both(self, work: Callable[[Vanillas | Simulated], dict[int, Any]]) -> dict[int, Any]:
        vanillas = _beside(lambda: work(self._vanillas))
        return work(self._simulated) | vanillas.result()


@without_mesh
def _risk(given: Any, book: Book, desk: Desk, rungs: Rungs) -> Risk:
    fit, model = given if isinstance(given, Fit) else None, desk.model
    response = fit and _beside(lambda: response_to_quotes(fit))
    valued = desk.valued()
    held = [(holding, valued[number]) for number, holding in enumerate(desk.holdings)]
    total, nothing = (total_of(each, model, desk.market, desk.order) for each in (held, []))
    units = {name: unit for holding, unit in held for name in holding.ids}
    trades = {
        trade.id: position(units[trade.id].greeks, trade.quantity, model) if trade.id in units else nothing
        for trade in book
    }
    spot_vol, by_days, refused = ladders(desk.revalued, model, rungs)
    quote_risk, reason = None, "it needs a Fit, which has the quotes"
    if fit and response:
        try:
            quote_risk = risk_from_greeks(
                fit, total, desk.simulated_positions, desk.key, response=response.result(), market=desk.market
            )
        except ValueError as error:
            reason = str(error)
    return Risk(
        book=book,
        trades=trades,
        total=total,
        quote_risk=quote_risk,
        spot_vol_ladder=spot_vol,
        days_ladder=by_days,
        methods={trade.id: units[trade.id].method if trade.id in units else "ended" for trade in book},
        refused=refused | ({} if quote_risk else {"quote_risk": reason}),
        warnings=(
            *book.warnings,
            *doubts.about_inputs(fit, book, desk.holdings, desk.market),
            *doubts.about_greeks(trades, total),
            *doubts.about_ladder("the ladder of spot and vol", spot_vol),
            *doubts.about_ladder("the ladder of days", by_days),
        ),
    )


def _model_and_market(fit: Any) -> tuple[Model, Market]:
    with contextlib.suppress(TypeError, ValueError):
        model, market = (fit.model, fit.market) if isinstance(fit, Fit) else fit
        if isinstance(model, Model) and isinstance(market, Market):
            return model, market
    raise ValueError(
        f"fit is {fit!r:.80}; it must be a Fit from calibrate or load_fit, or a model and a market"
    )


def _single(holding: Holding) -> Any:
    for name in _STRIPS:
        if np.ndim(vars(holding.contract).get(name, 0)):
            raise ValueError(f"{name} is a list; a trade must have a single price")
    return holding.contract


def _beside(work: Callable[[], Any]) -> Future[Any]:
    """What needs no paths compiles and runs beside them. A new thread must be told the precision."""
    float64, pool = float64_is_on(), ThreadPoolExecutor(1)

    def run() -> Any:
        with jax.enable_x64(float64):
            return work()

    future = pool.submit(run)
    pool.shutdown(wait=False)
    return future
