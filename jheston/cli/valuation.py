"""What ``jheston price`` works out, and how it is shown."""

import dataclasses
import io
import math
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import jheston as jh
from jheston.calibration.fit import Fit
from jheston.calibration.risk import QuoteRisk, risk_from_greeks
from jheston.cli.console import gathered_warnings, kebab, say, say_table, with_error
from jheston.contracts.base import Contract
from jheston.methods.base import Method
from jheston.report.summary import model_title
from jheston.results import AccuracyWarning, Estimate

_STANDARD_ERRORS = 4
_UNITS = {
    "delta": "per unit of spot",
    "vega": "per unit of today's vol",
    "theta": "per year",
    "rho": "per unit of interest rate",
}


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

    def to_dict(self) -> dict[str, Any]:
        content = _plain_estimate(self.price) | {"method": kebab(type(self.method).__name__)}
        content |= self._method_settings()
        if self.greeks:
            content["greeks"] = {name: _plain_estimate(each) for name, each in self.greeks.items()}
        if self.risk:
            buckets = self.risk.buckets
            content["quote_risk"] = {
                "total": _plain_estimate(self.risk.total),
                "expiry_bands": list(buckets.index),
                "moneyness_bands": list(buckets.columns),
                "value": _plain(buckets),
                "error": _plain(self.risk.bucket_errors),
            }
        if self.check:
            content["check"] = {
                "strike": self.check.strike,
                "expiry": self.check.expiry,
                "simulated": _plain_estimate(self.check.simulated),
                "fourier": _plain_estimate(self.check.exact),
                "standard_errors": _plain(self.check.standard_errors),
            }
        return content | {"refused": self.refused, "warnings": self.warnings}

    def show(self) -> None:
        settings = "".join(f", {name} {value}" for name, value in self._method_settings().items())
        say(f"{type(self.contract).__name__} under {model_title(self.fit)}, spot {self.fit.market.spot:.6g}")
        say(f"Method: {kebab(type(self.method).__name__)}{settings}\n")
        estimates = {"price": self.price} | self.greeks
        say_table(
            [("", "value", "error", ""), *(row for item in estimates.items() for row in _rows(*item))], "<>><"
        )
        for reason in dict.fromkeys(self.refused.values()):
            names = ", ".join(name for name, why in self.refused.items() if why == reason)
            say(f"\nRefused ({names}): {reason}")
        if self.check:
            simulated = self.check.simulated
            value, error = with_error(float(simulated.value), float(simulated.error))
            exact = with_error(float(self.check.exact.value), float(simulated.error))[0]
            say(
                f"\nDiscretisation check: a {self.check.expiry:.3g}-year call at the money, on the same paths"
            )
            gap = abs(self.check.standard_errors)
            say(f"  simulated {value} +/- {error}, Fourier {exact}: {gap:.1f} standard errors apart")
        if self.risk:
            _show_risk(self.risk)

    def heat_map(self, picture_format: str) -> bytes:
        if self.risk is None:
            raise ValueError(f"there is no risk to the quotes to draw: {self.refused['quote_risk']}")
        picture = io.BytesIO()
        jh.plots.quote_risk(self.risk).savefig(picture, format=picture_format, dpi=150)
        return picture.getvalue()

    def _method_settings(self) -> dict[str, Any]:
        known = vars(self.method)
        settings = {name: known[name] for name in ("paths", "steps", "rmse", "tolerance") if known.get(name)}
        settings |= (
            {"scheme": kebab(type(known["scheme"]).__name__)} if known.get("scheme") is not None else {}
        )
        return settings | ({"seed": self.seed} if known.keys() & {"paths", "rmse"} else {})


def value_contract(fit: Fit, contract: Contract, method: Method, seed: int, with_greeks: bool) -> Valuation:
    with gathered_warnings() as messages:
        valuation = _value(fit, contract, method, seed, with_greeks)
    valuation.warnings = [*messages, *_doubts(valuation)]
    for message in valuation.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return valuation


def _value(fit: Fit, contract: Contract, method: Method, seed: int, with_greeks: bool) -> Valuation:
    key, greeks, refused = jax.random.key(seed), None, {}
    if with_greeks:
        try:
            greeks = jh.greeks(fit.model, contract, fit.market, method, key=key)
        except ValueError as error:
            refused = {"greeks": str(error), "quote_risk": str(error)}
    # Methods that aim at an error control their own bias, and a second contract would change their work.
    if hasattr(method, "paths") and (horizon := _horizon(contract)) > 0:
        call = jh.Call(strike=float(fit.market.forward(horizon)), expiry=horizon)
        price, simulated = jh.price(fit.model, [contract, call], fit.market, method, key=key)
        check = Check(call.strike, horizon, simulated, jh.price(fit.model, call, fit.market))
    else:
        price, check = (
            greeks.price if greeks else jh.price(fit.model, contract, fit.market, method, key=key),
            None,
        )
    valuation = Valuation(fit, contract, method, seed, price, check, refused=refused)
    if greeks is not None:
        valuation.greeks = {name: each for name, each in greeks.to_dict().items() if name != "price"}
        refused |= greeks.refused
        try:
            valuation.risk = risk_from_greeks(fit, greeks)
        except ValueError as error:
            refused["quote_risk"] = str(error)
    return valuation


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


def _rows(name: str, estimate: Estimate) -> Iterator[tuple[str, str, str, str]]:
    values, errors = np.broadcast_arrays(estimate.value, estimate.error)
    for index, value in np.ndenumerate(values):
        label = name + (str(list(index)) if index else "")
        yield label, *with_error(float(value), float(errors[index])), _UNITS.get(name, "")


def _show_risk(risk: QuoteRisk) -> None:
    total, error = with_error(risk.total.value / 100, risk.total.error / 100)
    say("\nRisk to the quotes: the change in price per vol point, with the model refitted")
    values, errors = risk.buckets / 100, risk.bucket_errors / 100
    largest = float(np.abs(np.nan_to_num(values.to_numpy())).max())
    decimals = max(3 - math.floor(math.log10(largest)), 0) if largest else 0
    rows = [("time \\ strike/forward", *values.columns)]
    for label, row in values.iterrows():
        rows.append((label, *("-" if np.isnan(value) else f"{value:.{decimals}f}" for value in row)))
    say_table(rows, "<" + ">" * values.shape[1])
    say(f"  all quotes {total} +/- {error}; the largest error of a bucket is {errors.max().max():.2g}")


def _plain_estimate(estimate: Estimate) -> dict[str, Any]:
    return {"value": _plain(estimate.value), "error": _plain(estimate.error)}


def _plain(values: Any) -> Any:
    """JSON's types, with null for what is not finite."""
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array, np.array(None)).tolist()
