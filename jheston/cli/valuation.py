"""What ``jheston price`` works out."""

import dataclasses
import io
import math
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

import jheston as jh
from jheston.calibration.fit import Fit
from jheston.calibration.response import response_to_quotes
from jheston.calibration.risk import Position, QuoteRisk, risk_from_greeks
from jheston.cli.console import gathered_warnings
from jheston.compiling import stage
from jheston.contracts.base import Contract
from jheston.contracts.european import Call
from jheston.market import Market
from jheston.methods.base import Method
from jheston.methods.fourier.at_the_money import call_at_the_money
from jheston.methods.sampling import Sampling
from jheston.results import AccuracyWarning, Estimate

_STANDARD_ERRORS = 4


class _CheckCall(Call):
    _differentiated = False


@dataclasses.dataclass
class Check:
    """An at-the-money call on the contract's own paths, beside its Fourier price."""

    strike: float
    expiry: float
    simulated: Estimate
    exact: Estimate

    @property
    def standard_errors(self) -> float:
        error = math.hypot(self.simulated.error, self.exact.error, 1e-12 * self.strike)
        return float(self.simulated.value - self.exact.value) / error


@dataclasses.dataclass
class Valuation:
    fit: Fit
    contract: Contract
    method: Method
    seed: int
    price: Estimate
    check: Check | None
    greeks: dict[str, Estimate] = dataclasses.field(default_factory=dict)
    risk: QuoteRisk | None = None
    refused: dict[str, str] = dataclasses.field(default_factory=dict)
    warnings: list[str] = dataclasses.field(default_factory=list)

    def heat_map(self, picture_format: str) -> bytes:
        if self.risk is None:
            raise ValueError(f"there is no risk to the quotes to draw: {self.refused['quote_risk']}")
        return heat_map(self.risk, picture_format)


def heat_map(risk: QuoteRisk, picture_format: str) -> bytes:
    picture = io.BytesIO()
    jh.plots.quote_risk(risk).savefig(picture, format=picture_format, dpi=150)
    return picture.getvalue()


def value_contract(
    fit: Fit,
    market: Market,
    contract: Contract,
    method: Method,
    seed: int,
    with_greeks: bool,
    doubts: list[str],
) -> Valuation:
    """``market`` is the fit's, but for any dividends of the contract's file, which ``doubts`` are about."""
    with gathered_warnings() as messages:
        valuation = _value(fit, market, contract, method, seed, with_greeks)
    valuation.warnings = [*doubts, *messages, *_doubts(valuation)]
    for message in valuation.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return valuation


def _value(
    fit: Fit, market: Market, contract: Contract, method: Method, seed: int, with_greeks: bool
) -> Valuation:
    # Methods that aim at an error control their own bias, and a second contract would change their work.
    horizon, call = _horizon(contract), None
    if isinstance(method, Sampling) and fit.model._has_transform and horizon > 0:
        call = _CheckCall(strike=_forward(market, horizon), expiry=horizon)
    contracts = [contract, call] if call else [contract]
    key = np.array([0, seed], np.uint32)
    greeks, refused = None, {}
    # What needs no paths is compiled and worked out beside them.
    with ThreadPoolExecutor(2) as beside:
        response = beside.submit(response_to_quotes, fit) if with_greeks else None
        exact = call and beside.submit(call_at_the_money, fit.model, market, call.strike, horizon)
        if with_greeks:
            try:
                found = jh.greeks(fit.model, contracts, market, method, key=key)
                greeks, prices = found[0], [each.price for each in found]
            except ValueError as error:
                refused = {"greeks": str(error), "quote_risk": str(error)}
        if greeks is None:
            prices = jh.price(fit.model, contracts, market, method, key=key)
    check = Check(call.strike, call.expiry, prices[1], exact.result()) if call and exact else None
    valuation = Valuation(fit, contract, method, seed, prices[0], check, refused=refused)
    if greeks is not None and response is not None:
        valuation.greeks = {name: each for name, each in greeks.to_dict().items() if name != "price"}
        refused |= greeks.refused
        try:
            position = Position(1.0, contract, method)
            valuation.risk = risk_from_greeks(
                fit, greeks, [position], key, response=response.result(), market=market
            )
        except ValueError as error:
            refused["quote_risk"] = str(error)
    return valuation


def _forward(market: Market, time: float) -> float:
    return float(_forward_stage(market._padded(), time))


@stage("a forward")
def _forward_stage(market: Market, time: jax.Array) -> jax.Array:
    return market.forward(time)


def _horizon(contract: Contract) -> float:
    return float(np.max(contract.dates()))


def _doubts(valuation: Valuation) -> Iterator[str]:
    check, quotes = valuation.check, valuation.fit.quotes
    if check and not abs(check.standard_errors) <= _STANDARD_ERRORS:
        yield (
            f"the simulated check call is {abs(check.standard_errors):.1f} standard errors from its Fourier "
            "price, so the price may be biased by more than its error; raise --steps"
        )
    if (horizon := _horizon(valuation.contract)) > quotes.time.max() + 7 / 365:
        yield (
            f"the contract runs for {horizon:.3g} years but the quotes end at {quotes.time.max():.3g}, "
            "so the model and the curves are extrapolated"
        )
    for warning in valuation.fit.warnings:
        yield f"the fit was made with a warning: {warning}"
