"""QuantLib's analytic and finite-difference prices, for one-year options."""

import QuantLib as ql

from tests.contracts.black_scholes import DIVIDEND, RATE

TODAY = ql.Date(2, 1, 2025)
YEAR = ql.EuropeanExercise(TODAY + 365)
KINDS = {"call": ql.Option.Call, "put": ql.Option.Put}
KNOCKS = {
    "up-and-out": ql.Barrier.UpOut,
    "up-and-in": ql.Barrier.UpIn,
    "down-and-out": ql.Barrier.DownOut,
    "down-and-in": ql.Barrier.DownIn,
}


def _market(spot):
    ql.Settings.instance().evaluationDate = TODAY
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, ql.Actual365Fixed())) for r in (RATE, DIVIDEND)
    )
    return *curves, ql.QuoteHandle(ql.SimpleQuote(float(spot)))


def black_scholes(spot, vol):
    rate, dividend, quote = _market(spot)
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, ql.Actual365Fixed())
    return ql.BlackScholesMertonProcess(quote, dividend, rate, ql.BlackVolTermStructureHandle(surface))


def heston(spot, model):
    return ql.HestonProcess(*_market(spot), model.v0, model.kappa, model.theta, model.sigma, model.rho)


def priced(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def payoff(kind, strike):
    return ql.PlainVanillaPayoff(KINDS[kind], float(strike))


def vanilla(kind, strike, spot, vol):
    return priced(
        ql.VanillaOption(payoff(kind, strike), YEAR), ql.AnalyticEuropeanEngine(black_scholes(spot, vol))
    )


def barrier_option(contract, strike):
    terms = KNOCKS[contract.knock], contract.barrier, contract.rebate or 0.0
    return ql.BarrierOption(*terms, payoff(contract.kind, strike), YEAR)


def barrier(contract, strike, spot, vol):
    return priced(barrier_option(contract, strike), ql.AnalyticBarrierEngine(black_scholes(spot, vol)))


def lookback(contract, spot, vol):
    process, extreme = black_scholes(spot, vol), contract.past_extreme or float(spot)
    if contract.strike is None:
        option = ql.ContinuousFloatingLookbackOption(
            extreme, ql.FloatingTypePayoff(KINDS[contract.kind]), YEAR
        )
        return priced(option, ql.AnalyticContinuousFloatingLookbackEngine(process))
    option = ql.ContinuousFixedLookbackOption(extreme, payoff(contract.kind, contract.strike), YEAR)
    return priced(option, ql.AnalyticContinuousFixedLookbackEngine(process))


def double_barrier(contract, strike, spot, vol):
    """With no rebate, which the engine ignores. Its series needs a strike between the barriers."""
    knock = ql.DoubleBarrier.KnockOut if contract.knock == "out" else ql.DoubleBarrier.KnockIn
    terms = knock, contract.lower, contract.upper, 0.0, payoff(contract.kind, strike), YEAR
    return priced(
        ql.DoubleBarrierOption(*terms), ql.AnalyticDoubleBarrierEngine(black_scholes(spot, vol), 12)
    )


def touch(contract, spot, vol):
    process, lower, upper = black_scholes(spot, vol), contract.lower, contract.upper
    bond, at_hit = process.riskFreeRate().discount(1.0), contract.paid == "at-hit"
    if lower is None or upper is None:
        cash = ql.CashOrNothingPayoff(KINDS["put" if upper is None else "call"], upper or lower, 1.0)
        option = ql.VanillaOption(cash, ql.AmericanExercise(TODAY, TODAY + 365, not at_hit))
        touched = priced(option, ql.AnalyticDigitalAmericanEngine(process))
    else:

        def binary(knock, exercise):
            cash = ql.CashOrNothingPayoff(ql.Option.Call, lower, 1.0)
            option = ql.DoubleBarrierOption(knock, lower, upper, 0.0, cash, exercise)
            return priced(option, ql.AnalyticDoubleBarrierBinaryEngine(process))

        if at_hit:
            american = ql.AmericanExercise(TODAY, TODAY + 365)
            touched = binary(ql.DoubleBarrier.KIKO, american) + binary(ql.DoubleBarrier.KOKI, american)
        else:
            touched = bond - binary(ql.DoubleBarrier.KnockOut, YEAR)
    return contract.notional * (touched if contract.kind == "one-touch" else bond - touched)
