"""A leverage with known prices: L = 1 − c·e^(−k), under which (S/F − c)/(1 − c) follows the model alone."""

import jax
import numpy as np

import jheston as jh

FLOOR = 0.35
# Densest where L bends most for its size, so that straight lines are right to 1e-5 of it.
_KNOTS = np.log(FLOOR + (1 - FLOOR) * np.exp(np.linspace(-5, 3, 2001)))


def displaced(model):
    leverage = jh.Leverage(times=[1.0], log_moneyness=_KNOTS, values=[1 - FLOOR * np.exp(-_KNOTS)])
    return jh.Leveraged(model=model, leverage=leverage)


def known_from(greeks_of, model, contract, market):
    """Those of a call or a digital, from ``greeks_of`` the same on the model alone, at another strike."""

    def strike(spot, rate, elapsed):
        moved = market.replace(spot=market.spot + spot)._shift_rate(rate)
        return (contract.strike - FLOOR * moved.forward(contract.expiry - elapsed)) / (1 - FLOOR)

    level = np.asarray(strike(0.0, 0.0, 0.0))
    known, is_call = greeks_of(model.model, contract.replace(strike=level), market), type(contract) is jh.Call
    # The price is homogeneous in the spot and the strike.
    (price, price_error), (delta, delta_error) = known["price"], known["delta"]
    slope, error = (
        (is_call * price - market.spot * delta) / level,
        (price_error + market.spot * delta_error) / level,
    )
    for name, moves in zip(
        ("delta", "rho", "theta"), jax.jacfwd(strike, (0, 1, 2))(0.0, 0.0, 0.0), strict=True
    ):
        known[name] = (
            known[name][0] + slope * np.asarray(moves),
            known[name][1] + error * abs(np.asarray(moves)),
        )
    scale = 1 - FLOOR * is_call
    return {name: (scale * value, scale * error) for name, (value, error) in known.items()}
