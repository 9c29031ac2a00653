"""The synthetic chain as vendors' sites and services deliver it, with the columns that mislead."""

import datetime as dt
import io
import json

import numpy as np
import openpyxl
import pandas as pd

from tests.quotes import synthetic
from tests.quotes.synthetic import AS_OF, DIVIDEND, RATE, SPOT

CLOSING = synthetic.options(series=[("SPXW", day) for _, day in synthetic.SERIES])
JUNE = CLOSING[CLOSING.expiry == "2024-06-28"]
BARCHART_FOOTER = '"Downloaded from Barchart.com as of 03-01-2024 05:12pm CST"\n'
BARCHART_NAME = "$spx-options-exp-2024-06-28-weekly-show-all-stacked-03-01-2024.csv"


def _traded(option):
    return ("02/27/24", "14:59 ET", "N/A", "02/05/24")[option.Index % 4]


def barchart_stacked(frame=JUNE):
    rows = "".join(
        f'"{o.strike:,.2f}",{1 - o.strike / SPOT:+.2%},{o.bid},{(o.bid + o.ask) / 2:.2f},{o.ask},9.5,unch,'
        f'"1,200",{o.vol:.2%},0.5,{"Call" if o.type == "C" else "Put"},{_traded(o)}\n'
        for o in frame.itertuples()
    )
    return (
        f'Strike,Moneyness,Bid,Mid,Ask,Latest,Change,"Open Int",IV,Delta,Type,Time\n{rows}{BARCHART_FOOTER}'
    )


def barchart_side_by_side(frame=JUNE):
    side = 'Type,Last,Bid,Ask,Change,Volume,"Open Int",IV,"Last Trade"'
    rows = "".join(
        f'Call,9.5,{c.bid},{c.ask},unch,0,7,{c.vol:.2%},02/29/24,"{c.strike:,.2f}",'
        f"Put,9.5,{p.bid},{p.ask},unch,0,7,{p.vol:.2%},03/01/24\n"
        for c, p in synthetic.paired(frame)
    )
    return f"{side},Strike,{side}\n{rows}{BARCHART_FOOTER}"


def nse(frame=JUNE):
    header = "CALLS,,PUTS\r\n,OI,CHNG IN OI,VOLUME,IV,LTP,CHNG,BID QTY,BID,ASK,ASK QTY,STRIKE,"
    header += "BID QTY,BID,ASK,ASK QTY,CHNG,LTP,IV,VOLUME,CHNG IN OI,OI,\r\n"
    return header + "".join(
        f',"1,20,000",-,5,{100 * c.vol:.2f},9.5,-,75,"{c.bid:,.2f}","{c.ask:,.2f}",75,"{c.strike:,.2f}",'
        f'75,"{p.bid:,.2f}","{p.ask:,.2f}",75,-,9.5,-,5,-,12,\r\n'
        for c, p in synthetic.paired(frame)
    )


def nse_json(frame=CLOSING):
    def side(o):
        listed = {"strikePrice": o.strike, "expiryDate": f"{o.expiry:%d-%b-%Y}", "underlying": "NIFTY"}
        quoted = {"bidprice": o.bid, "askPrice": o.ask, "lastPrice": 9.5, "impliedVolatility": 100 * o.vol}
        return listed | quoted | {"changeinOpenInterest": 0, "underlyingValue": SPOT}

    data = [
        {"strikePrice": c.strike, "expiryDate": f"{c.expiry:%d-%b-%Y}", "CE": side(c), "PE": side(p)}
        for c, p in synthetic.paired(frame)
    ]
    records = {"expiryDates": ["04-Mar-2024"], "data": data, "timestamp": "01-Mar-2024 15:30:00"}
    return json.dumps({"records": records, "filtered": {"data": data[:13], "CE": {"totOI": 1}}})


def nse_bhavcopy(frame=CLOSING):
    header = "INSTRUMENT,SYMBOL,EXPIRY_DT,STRIKE_PR,OPTION_TYP,CLOSE,SETTLE_PR,TIMESTAMP,\n"
    return header + "".join(
        f"OPTIDX,NIFTY,{o.expiry:%d-%b-%Y},{o.strike},{o.type}E,9.5,{(o.bid + o.ask) / 2:.3f},01-MAR-2024,\n"
        for o in frame.itertuples()
    )


def omon_rows(frame=CLOSING):
    def side(o):  # The ticker's strike is cut short, as a narrow cell leaves it.
        ticker = f"{o.root} {o.expiry.month}/{o.expiry.day}/{o.expiry:%y} {o.type}{o.strike // 10:.0f}"
        return [ticker, o.strike, o.bid, o.ask, 9.5, 100 * o.vol, 3]

    rows = [["Calls", *[None] * 6, "Puts"], ["Ticker", "Strike", "Bid", "Ask", "Last", "IVM", "Volm"] * 2]
    for expiry, own in frame.groupby("expiry"):
        days = (expiry.date() - AS_OF.date()).days
        heading = (
            f"{expiry:%d-%b-%y} ({days}d); CSize 100; R {100 * RATE:.2f}; IFwd {own.forward.iloc[0]:.2f}"
        )
        rows += [[heading, *[None] * 6] * 2, *(side(c) + side(p) for c, p in synthetic.paired(own))]
    return rows


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def cboe_json(frame=CLOSING):
    options = [
        {
            "option": o.symbol,
            "bid": o.bid,
            "ask": o.ask,
            "iv": o.vol,
            "last_trade_time": "2024-02-20T10:00:00",
        }
        for o in frame.itertuples()
    ]
    index = {"symbol": "^SPX", "current_price": SPOT, "bid": 4999, "ask": 5001, "close": SPOT}
    return json.dumps(
        {"timestamp": "2024-03-02 03:44:10", "data": {"options": options} | index, "symbol": "_SPX"}
    )


def records(frame=CLOSING):
    return json.loads(synthetic.plain(frame).astype({"expiry": str}).to_json(orient="records"))


def by_expiry_and_side(frame=CLOSING):
    chains = {
        f"{expiry:%Y-%m-%d}": {
            name: own.loc[own.type == kind, ["strike", "bid", "ask"]].to_dict("records")
            for name, kind in (("calls", "C"), ("puts", "P"))
        }
        for expiry, own in frame.groupby("expiry")
    }
    return json.dumps({"symbol": "SPXW", "date": "2024-03-01", "chains": chains}, indent=1)


def nested_records(frame=CLOSING):
    results = [
        {"details": {"ticker": f"O:{o.symbol}"}, "last_quote": {"bid": o.bid, "ask": o.ask}, "greeks": {}}
        for o in frame.itertuples()
    ]
    return json.dumps({"results": results, "status": "OK", "as_of": "2024-03-01"})


def by_side_expiry_and_strike(frame=CLOSING):
    content = {"symbol": "$SPX", "underlyingPrice": SPOT, "volatility": 29, "daysToExpiration": 0}
    for o in frame.itertuples():
        days = round(365 * o.time)
        option = {"symbol": o.symbol, "bid": o.bid, "ask": o.ask, "daysToExpiration": days}
        expiries = content.setdefault("callExpDateMap" if o.type == "C" else "putExpDateMap", {})
        strikes = expiries.setdefault(f"{o.expiry:%Y-%m-%d}:{days}", {})
        strikes[str(o.strike)] = [option | {"deliverables": [{"symbol": "$SPX"}]}]
    return json.dumps(content)


def sections(frame=CLOSING):
    text = "Date: 2024-03-01\nStrike,Bid,Ask,Volume\n"
    for (expiry, kind), own in frame.groupby(["expiry", "type"]):
        text += f'"{expiry:%B %d, %Y}"\nCalls\n' if kind == "C" else "Puts,,,\n"
        text += "".join(f"{o.strike},{o.bid},{o.ask},0\n" for o in own.itertuples())
    return text


def in_coin(frame=CLOSING):
    """Black's price over the forward, with quotes and expiries both at 08:00 UTC."""
    prepaid = frame.forward * frame.discount
    names = [f"BTC-{o.expiry.day}{o.expiry:%b%y}-{o.strike:.0f}-{o.type}".upper() for o in frame.itertuples()]
    moment = dt.datetime(2024, 3, 1, 8, tzinfo=dt.UTC).timestamp()
    return pd.DataFrame(
        {
            "instrument_name": names,
            "bid_price": frame.bid / prepaid,
            "ask_price": frame.ask / prepaid,
            "mark_iv": 100 * frame.vol,
            "underlying_price": frame.forward,
            "underlying_index": [name.rsplit("-", 2)[0] for name in names],
            "estimated_delivery_price": SPOT,
            "interest_rate": 0.0,
            "creation_timestamp": (1000 * moment - np.arange(len(frame))).astype(np.int64),
        }
    )


def deribit_json(frame=CLOSING):
    return json.dumps({"jsonrpc": "2.0", "result": in_coin(frame).to_dict("records"), "usIn": 1})


def grid(times, places, of="strike"):
    """True vols with a row per time, by strike or by strike over the forward or the spot."""
    times, places = np.asarray(times, float)[:, None], np.asarray(places, float)
    base = {"strike": 1, "spot": SPOT, "forward": SPOT * np.exp((RATE - DIVIDEND) * times)}[of]
    return synthetic.true_vol(times, base * places)


def texts():
    """A text in each layout that needs no option to be read."""
    writers = (nse_json, nse_bhavcopy, cboe_json, by_expiry_and_side, nested_records, sections, deribit_json)
    writers += (by_side_expiry_and_strike,)
    omon = "".join(",".join(str(cell or "") for cell in row) + "\n" for row in omon_rows())
    return {write.__name__: write() for write in writers} | {"omon": omon, "deribit": in_coin().to_csv()}
