"""One synthetic chain with known forwards, discounts and vols, written in each vendor's layout."""

import datetime as dt
import io
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtr

import jheston as jh

AS_OF = dt.datetime(2024, 3, 1, 16)
SPOT, RATE, DIVIDEND = 5000.0, 0.05, 0.015
SERIES = [
    ("SPXW", "2024-03-04"),
    ("SPXW", "2024-03-08"),
    ("SPX", "2024-04-19"),
    ("SPXW", "2024-06-28"),
    ("SPX", "2024-12-20"),
]


def true_vol(time, strike, spot=SPOT):
    k = np.log(strike / spot) - (RATE - DIVIDEND) * time
    return np.sqrt(0.02 + 0.004 * time + 0.1 * (-0.6 * k + np.hypot(k, 0.15) - 0.15))


def options(as_of=AS_OF, series=SERIES, strikes=13, spot=SPOT, decimals=2):
    """A row per option, with its true time, forward, discount and vol."""
    frames = []
    for root, day in series:
        expiry = pd.Timestamp(day)
        time = (expiry + pd.Timedelta(hours=9.5 if root == "SPX" else 16) - as_of) / pd.Timedelta(days=365)
        step = max(5 * round(SPOT * 0.65 * np.sqrt(time) / strikes / 5), 5)
        strike = SPOT + step * (np.arange(strikes) - strikes // 2)
        forward, discount = spot * np.exp((RATE - DIVIDEND) * time), np.exp(-RATE * time)
        vol = true_vol(time, strike, spot)
        upper = np.log(forward / strike) / (vol * np.sqrt(time)) + vol * np.sqrt(time) / 2
        for kind, sign in (("C", 1), ("P", -1)):
            lower = upper - vol * np.sqrt(time)
            price = sign * discount * (forward * ndtr(sign * upper) - strike * ndtr(sign * lower))
            half = 0.1 + 0.003 * price
            known = {"root": root, "expiry": expiry, "type": kind, "strike": strike, "time": time, "vol": vol}
            quoted = {
                "bid": np.maximum(price - half, 0).round(decimals),
                "ask": (price + half).round(decimals),
            }
            frames.append(pd.DataFrame(known | quoted | {"forward": forward, "discount": discount}))
    frame = pd.concat(frames, ignore_index=True)
    frame["symbol"] = [
        f"{o.root}{o.expiry:%y%m%d}{o.type}{o.strike * 1000:08.0f}" for o in frame.itertuples()
    ]
    return frame


def plain(frame):
    return frame[["root", "expiry", "strike", "type", "bid", "ask"]].assign(quote_date="2024-03-01")


def paired(frame):
    return zip(frame[frame.type == "C"].itertuples(), frame[frame.type == "P"].itertuples(), strict=True)


def _cboe_rows(frame, date_format):
    side = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"
    return f"Expiration Date,Calls,{side},Strike,Puts,{side}\n" + "".join(
        f"{c.expiry:{date_format}},{c.symbol},0,0,{c.bid},{c.ask},0,0.3,0,0,7,{c.strike:.2f},"
        f"{p.symbol},0,0,{p.bid},{p.ask},0,0.3,0,0,7\n"
        for c, p in paired(frame)
    )


def cboe(frame, stamp="March 2, 2024, 8:47 PM EST"):
    title = f'\nS&P 500 INDEX,Last: 4900.5,Change:  -1.5\n"Date: {stamp}",Bid: 4899.5,Ask: 4901.5,Size: 1*1\n'
    return title + _cboe_rows(frame, "%a %b %d %Y")


def cboe_2019(frame):
    return "^SPX (Index),4900.5,-1.5\nMar 03 2024 @ 18:24 ET,Bid,4899.5,Ask,4901.5,\n" + _cboe_rows(
        frame, "%m/%d/%Y"
    )


def _saturday(option):
    return option.expiry + pd.Timedelta(days=int(option.root == "SPX"))


def cboe_old(frame):
    def side(o):
        letter = chr(ord("A") + o.expiry.month - 1 + 12 * (o.type == "P"))
        symbol = f"{o.root}{_saturday(o):%y%d}{letter}{o.strike:.0f}-E"
        return f"{o.expiry:%y %b} {o.strike:.2f} ({symbol}),0.0,0.0,{o.bid},{o.ask},0,3,"

    columns = "Last Sale,Net,Bid,Ask,Vol,Open Int,"
    title = f"SPX (S&P 500 INDEX),4900.5,+7.5,\nMar 01 2024 @ 16:00 ET,\nCalls,{columns}Puts,{columns}\n"
    return title + "".join(f"{side(c)}{side(p)}\n" for c, p in paired(frame))


def datashop(frame):
    header = (
        "underlying_symbol,quote_date,root,expiration,strike,option_type,bid_1545,ask_1545,bid_eod,ask_eod\n"
    )
    return header + "".join(
        f"^SPX,2024-03-01,{o.root},{o.expiry:%Y-%m-%d},{o.strike:.3f},{o.type},{o.bid},{o.ask},1.5,2.5\n"
        for o in frame.itertuples()
    )


def optionmetrics(frame):
    return "date,exdate,cp_flag,strike_price,best_bid,best_offer\n" + "".join(
        f"20240301,{_saturday(o):%Y%m%d},{o.type},{o.strike * 1000:.0f},{o.bid},{o.ask}\n"
        for o in frame.itertuples()
    )


def optionsdx(frame, day=AS_OF):
    names = "QUOTE_UNIXTIME QUOTE_READTIME QUOTE_DATE QUOTE_TIME_HOURS UNDERLYING_LAST EXPIRE_DATE "
    names += "EXPIRE_UNIX DTE C_DELTA C_IV C_LAST C_SIZE C_BID C_ASK STRIKE P_BID P_ASK P_SIZE P_IV"
    stamp = f"{pd.Timestamp(day).value // 10**9 + 18000}, {day:%Y-%m-%d %H:%M}, {day:%Y-%m-%d}, 16.000000"
    return (", ".join(f"[{name}]" for name in names.split()) + "\n") + "".join(
        f"{stamp}, 4900.5, {c.expiry:%Y-%m-%d}, {c.expiry.value // 10**9 + 72000}, {c.time * 365:.2f}, "
        f"0.5, , 0.0, 1 x 1, {c.bid:f}, {c.ask:f}, {c.strike:f}, {p.bid:f}, {p.ask:f}, 1 x 1, 0.3\n"
        for c, p in paired(frame)
    )


def yfinance(frame):
    header = (
        "contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,impliedVolatility,option_type,expiration\n"
    )
    return header + "".join(
        f"{o.symbol},{pd.Timestamp('2024-03-01 21:10Z') - pd.Timedelta(hours=o.Index)},{o.strike},9.5,"
        f"{o.bid},{o.ask},1e-05,{'call' if o.type == 'C' else 'put'},{o.expiry:%Y-%m-%d}\n"
        for o in frame.itertuples()
    )


def vol_table(frame):
    return ",Expiry,Texp,Strike,Bid,Ask,Fwd,CallMid\n" + "".join(
        f"{o.Index},{o.expiry:%Y%m%d},{o.time!r},{o.strike},"
        f"{o.vol - 0.002:.6f},{o.vol + 0.002:.6f},{o.forward:.4f},\n"
        for o in frame[frame.type == "C"].itertuples()
    )


def moneyness_table(frame):
    return "T,k,bid_imp_vol,ask_imp_vol,mid_imp_vol\n" + "".join(
        f"{o.time!r},{np.log(o.strike / o.forward):.8f},{o.vol - 0.002:.5f},{o.vol + 0.004:.5f},{o.vol:.5f}\n"
        for o in frame[frame.type == "C"].itertuples()
    )


def samples():
    """The text of a file in each layout."""
    closing = [("SPXW", day) for _, day in SERIES]
    texts = {
        write.__name__: write(options()) for write in (cboe, cboe_2019, cboe_old, optionmetrics, yfinance)
    }
    texts |= {write.__name__: write(options()) for write in (vol_table, moneyness_table)}
    texts["datashop"] = datashop(options(AS_OF.replace(hour=15, minute=45)))
    return texts | {"optionsdx": optionsdx(options(series=closing))}


def read(text, **keywords):
    return jh.read_chain(io.BytesIO(text if isinstance(text, bytes) else text.encode()), **keywords)


def quietly(source, **keywords):
    """Read a path, a frame or a text, for a test that looks at ``Chain.warnings`` itself."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return (read if isinstance(source, str | bytes) else jh.read_chain)(source, **keywords)


def said(chain):
    return " ".join(chain.notes + chain.warnings)


def assert_true_smile(chain, quotes=50):
    found = chain.quotes
    assert len(found) == quotes, len(found)
    assert len(found) + sum(chain.dropped.values()) == chain.option_count
    np.testing.assert_allclose(found.forward, SPOT * np.exp((RATE - DIVIDEND) * found.time), rtol=3e-6)
    np.testing.assert_allclose(found.market_vol, true_vol(found.time, found.strike), atol=2e-4)
