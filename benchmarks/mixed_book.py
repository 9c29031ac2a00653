"""A synthetic book on an index at 100: trades of ten kinds, each with dates and terms of its own."""

import numpy as np

import jheston as jh

SPOT = 100.0
DATED = (
    "asian",
    "barrier",
    "autocall",
    "lookback",
    "cliquet",
    "forward-start",
    "variance-swap",
    "weekly-asian",
)
KINDS = ("vanilla", "digital", *DATED)
# The business days between fixings, and the shortest and the longest life in years.
_SCHEDULES = {
    "barrier": (5, 0.25, 1.0),
    "autocall": (63, 1.0, 3.0),
    "variance-swap": (1, 0.1, 0.4),
    "weekly-asian": (5, 0.25, 0.75),
    "continuous-barrier": (21, 0.25, 1.0),
}
_MONTHLY = 21, 0.25, 3.0


def mixed_book(count, kinds=KINDS):
    """The kinds take turns, and a longer book begins with the trades of a shorter one."""
    trades = []
    for number in range(count):
        rng, kind = np.random.default_rng(number), kinds[number % len(kinds)]
        quantity = float(rng.choice([-1, 1]) * rng.integers(1, 50))
        trades.append(jh.Trade(id=f"{kind}-{number}", quantity=quantity, contract=_contract(kind, rng)))
    return trades


def kind_of(trade):
    return trade.id.rpartition("-")[0]


def _contract(kind, rng):
    gap, *lives = _SCHEDULES.get(kind, _MONTHLY)
    business_days = np.arange(rng.integers(1, gap + 1), 252 * rng.uniform(*lives), gap).astype(int)
    times = (business_days + 2 * (business_days // 5)) / 365
    life, side, sign = times[-1], rng.choice([-1, 1]), str(rng.choice(["call", "put"]))
    strike, level = SPOT * np.exp(
        np.sqrt(life) * np.array([rng.uniform(-0.1, 0.1), side * rng.uniform(0.15, 0.3)])
    )
    knock = f"{'up' if side > 0 else 'down'}-and-{rng.choice(['in', 'out'])}"
    barrier = {"strike": strike, "expiry": life, "barrier": level, "knock": knock, "kind": sign}
    running = {"fixings": np.append(times[0] - 1.4 * gap / 365 - 0.01, times), "past_fixings": [SPOT * 0.995]}
    match kind:
        case "vanilla":
            return (jh.Call if sign == "call" else jh.Put)(strike=strike, expiry=life)
        case "digital":
            return (jh.DigitalCall if sign == "call" else jh.DigitalPut)(strike=strike, expiry=life)
        case "asian" | "weekly-asian":
            return jh.Asian(strike=strike, fixings=times, kind=sign)
        case "barrier":
            return jh.Barrier(monitoring=times, **barrier)
        case "continuous-barrier":
            return jh.Barrier(**barrier)
        case "autocall":
            levels = {
                "autocall_barrier": strike,
                "coupon_barrier": 0.8 * strike,
                "knock_in_barrier": 0.7 * strike,
            }
            return jh.Autocall(fixings=times, strike=strike, coupon=0.02, notional=SPOT, **levels)
        case "lookback":
            return jh.Lookback(strike=strike, fixings=times, kind=sign)
        case "cliquet":
            return jh.Cliquet(local_floor=-0.04, local_cap=0.04, global_floor=0.0, notional=SPOT, **running)
        case "forward-start":
            return jh.ForwardStart(start=life / 2, expiry=life, kind=sign, moneyness=strike / SPOT)
    return jh.VarianceSwap(strike=0.25, returns_per_year=252, notional=SPOT, **running)
