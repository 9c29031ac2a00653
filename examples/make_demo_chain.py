"""Write synthetic quotes in Cboe's layout, priced under rough Heston, to the given file or demo_chain.csv.

The bundled chain is its output: ``python examples/make_demo_chain.py jheston/quotes/demo_chain.csv``.
"""

import datetime as dt
import sys
from pathlib import Path

import numpy as np

import jheston as jh

MODEL = jh.RoughHeston(v0=0.025, kappa=0.8, theta=0.06, sigma=0.42, rho=-0.7, hurst=0.12)
MARKET = jh.Market(spot=5000.0, rate=0.04, dividend=0.013)
AS_OF = dt.datetime(2025, 1, 10, 16)
SERIES = {
    "SPXW": ["2025-01-14", "2025-01-24", "2025-02-07", "2025-03-31"],
    "SPX": ["2025-02-21", "2025-05-16", "2025-07-18", "2025-10-17", "2026-01-16", "2026-12-18", "2027-12-17"],
}
STRIKES = 31


def main():
    jh.configure()
    random = np.random.default_rng(0)
    series = sorted((dt.datetime.fromisoformat(day), root) for root, days in SERIES.items() for day in days)
    settles = [day + dt.timedelta(hours=9.5 if root == "SPX" else 16) for day, root in series]
    times = np.array([(moment - AS_OF) / dt.timedelta(days=365) for moment in settles])[:, None]
    strikes = 5 * np.round(MARKET.spot * np.exp(np.linspace(-0.55, 0.27, STRIKES) * np.sqrt(times)) / 5)
    calls = np.asarray(jh.price(MODEL, jh.Call(strike=strikes, expiry=times), MARKET).value)
    puts = calls - np.asarray(MARKET.discount(times) * (MARKET.forward(times) - strikes))

    def quoted(prices):
        half_spread = 0.05 + 0.07 * np.sqrt(np.maximum(prices, 0)) * (1 + times)
        mid = prices + half_spread * random.uniform(-0.7, 0.7, prices.shape)
        return np.maximum(np.floor(20 * (mid - half_spread)), 0) / 20, np.ceil(20 * (mid + half_spread)) / 20

    sides = {"C": quoted(calls), "P": quoted(puts)}
    columns = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"
    lines = [
        "",
        f"SYNTHETIC index (not market data),Last: {MARKET.spot:.2f},Change: 0",
        '"Date: January 10, 2025, 4:00 PM EST",Bid: 0,Ask: 0,Size: 0*0,Volume: 0',
        f"Expiration Date,Calls,{columns},Strike,Puts,{columns}",
    ]
    for place, strike in np.ndenumerate(strikes):
        day, root = series[place[0]]
        call, put = (
            f"{root}{day:%y%m%d}{side}{1000 * strike:08.0f},0,0,{bid[place]:.2f},{ask[place]:.2f},0,0,0,0,0"
            for side, (bid, ask) in sides.items()
        )
        lines.append(f"{day:%a %b %d %Y},{call},{strike:.2f},{put}")
    path = Path(sys.argv[1] if len(sys.argv) > 1 else "demo_chain.csv")
    path.write_text("\n".join(lines) + "\n")
    print(f"Wrote {strikes.size} strikes to {path}")


if __name__ == "__main__":
    main()
