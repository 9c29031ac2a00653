"""One call struck at the forward, by a fixed rule. It compiles in a third of the adaptive integral's time.

With u = sinh(x)/2, Lewis's integral makes the call the forward times 1 − (2/π)∫Re φ(u − i/2)/cosh(x) dx,
over x > 0. No strike makes that oscillate, so the trapezoid rule converges geometrically.
"""

import math

import jax
import numpy as np

from jheston.compiling import QUICKEST, stage
from jheston.contracts.european import Call
from jheston.market import Market
from jheston.methods.fourier.method import Fourier
from jheston.models.base import Model
from jheston.models.characteristic import factor_exponent
from jheston.results import Estimate

_STEP, _NODES = 1 / 16, 257
# Of the forward. Past it, as with a correlation near −1, the adaptive integral takes over.
_WORST_ERROR = 1e-7


def call_at_the_money(model: Model, market: Market, forward: float, expiry: float) -> Estimate:
    """The price of the call that is struck at ``forward``, which is the market's for ``expiry``."""
    x = _STEP * np.arange(_NODES)
    exponent, discount = map(np.asarray, _exponent(model, market._padded(), np.sinh(x) / 2 - 0.5j, expiry))
    terms = np.exp(exponent) / np.cosh(x) * (2 / math.pi)
    fine, coarse = (1 - np.trapezoid(terms.real[::stride], dx=stride * _STEP) for stride in (1, 2))
    error = abs(fine - coarse) + abs(terms[-1])
    if not error < _WORST_ERROR:
        return Fourier().compute_prices(model, (Call(strike=forward, expiry=expiry),), market, None)[0]
    unit = (forward - float(market._known_escrow(np.array([expiry]))[0])) * float(discount)
    return Estimate(value=unit * fine, error=unit * (error + model._fourier_tolerance))


@stage("a Fourier price", QUICKEST)
def _exponent(model: Model, market: Market, u: jax.Array, time: jax.Array) -> tuple[jax.Array, jax.Array]:
    return model.log_characteristic(u, time) + factor_exponent(model, u, time), market.discount(time)
