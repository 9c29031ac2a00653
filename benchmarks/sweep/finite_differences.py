"""QuantLib's finite differences for continuous barriers under Heston."""

import QuantLib as ql

import jheston as jh

TODAY = ql.Date(2, 1, 2025)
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
    option = ql.BarrierOption(KNOCKS[contract.knock], contract.barrier, contract.rebate, *_option(contract))
    heston = over_one_year(model, market, contract.expiry - elapsed)
    option.setPricingEngine(ql.FdHestonBarrierEngine(heston, *_grid(fineness), 2))
    return option.NPV()


def double_barrier_price(
    contract: jh.DoubleBarrier, model: jh.Heston, market: jh.Market, elapsed: float, fineness: int
) -> float:
    """The engine prices knock-outs alone."""
    terms = ql.DoubleBarrier.KnockOut, contract.lower, contract.upper, contract.rebate or 0.0
    option = ql.DoubleBarrierOption(*terms, *_option(contract))
    heston = over_one_year(model, market, contract.expiry - elapsed)
    option.setPricingEngine(ql.FdHestonDoubleBarrierEngine(heston, *_grid(fineness), 2))
    return option.NPV()


def over_one_year(model: jh.Heston, market: jh.Market, life: float) -> ql.HestonModel:
    """QuantLib counts whole days, so time is rescaled to make the life one year."""
    ql.Settings.instance().evaluationDate = TODAY
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, float(life * rate), ql.Actual365Fixed()))
        for rate in (market.rate, market.dividend)
    )
    scaled = (float(life * each) for each in (model.v0, model.kappa, model.theta, model.sigma))
    spot = ql.QuoteHandle(ql.SimpleQuote(market.spot))
    return ql.HestonModel(ql.HestonProcess(*curves, spot, *scaled, float(model.rho)))


def _option(contract: jh.Barrier | jh.DoubleBarrier) -> tuple[ql.Payoff, ql.Exercise]:
    kind = ql.Option.Call if contract.kind == "call" else ql.Option.Put
    return ql.PlainVanillaPayoff(kind, contract.strike), ql.EuropeanExercise(TODAY + 365)


def _grid(fineness: float) -> list[int]:
    return [round(fineness * points) for points in _POINTS]
