"""QuantLib's finite differences for a continuous barrier under Heston."""

import QuantLib as ql

import jheston as jh

_TODAY = ql.Date(2, 1, 2025)
KNOCKS = {
    "up-and-out": ql.Barrier.UpOut,
    "up-and-in": ql.Barrier.UpIn,
    "down-and-out": ql.Barrier.DownOut,
    "down-and-in": ql.Barrier.DownIn,
}
# In time, the asset and the variance, at a fineness of 1.
_POINTS = (16, 40, 16)


def barrier_price(
    contract: jh.Barrier, model: jh.Heston, market: jh.Market, elapsed: float, fineness: int
) -> float:
    """QuantLib counts whole days, so time is rescaled to make the life one year."""
    life = contract.expiry - elapsed
    ql.Settings.instance().evaluationDate = _TODAY
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, float(life * rate), ql.Actual365Fixed()))
        for rate in (market.rate, market.dividend)
    )
    scaled = (float(life * each) for each in (model.v0, model.kappa, model.theta, model.sigma))
    process = ql.HestonProcess(
        *curves, ql.QuoteHandle(ql.SimpleQuote(market.spot)), *scaled, float(model.rho)
    )
    payoff = ql.PlainVanillaPayoff(
        ql.Option.Call if contract.kind == "call" else ql.Option.Put, contract.strike
    )
    option = ql.BarrierOption(
        KNOCKS[contract.knock], contract.barrier, contract.rebate, payoff, ql.EuropeanExercise(_TODAY + 365)
    )
    grid = (round(fineness * points) for points in _POINTS)
    option.setPricingEngine(ql.FdHestonBarrierEngine(ql.HestonModel(process), *grid, 2))
    return option.NPV()
