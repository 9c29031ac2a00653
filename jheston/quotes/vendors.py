"""What vendors do differently, as data. A new layout is an entry here.

Headings are in lower case, without spaces or punctuation. Patterns ignore case.
"""

import dataclasses
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple


@dataclasses.dataclass(frozen=True, kw_only=True)
class Vendor:
    """One of the first four fields is enough to know a file by; the others say how to read it.

    Attributes:
        headings: Sets of headings, one of which is there whole. ``{json}`` stands for a JSON file.
        file_name: Its groups may give the ``ticker``, ``expiry`` and ``date``, and mark a ``weekly``.
        remark: Found in a title, a footer or a line between the rows.
        cells: By meaning, what most of that column's cells look like.
        meanings: Of the vendor's own headings, where ``headings`` match. A blank one means nothing.
        sections: By meaning, what a line between the rows says of those under it.
        extracts: By meaning, another meaning and a pattern for its cells, whose groups are joined.
        exchange: Where the products trade.
        stamp_zone: The zone of quote stamps that name none, if it is not the exchange's.
        order: Of month, day and year in numeric dates.
        price_unit: What prices are always in.
        model_price: The heading of prices that come from the vendor's model, and not from the market.
        exact_days: The days to expiry count to the moment of settlement.
        spot_moneyness: A grid's percentages are of the spot, even beside forwards.
        on_futures: The options are on futures.
    """

    headings: Sequence[str] = ()
    file_name: str = ""
    remark: str = ""
    cells: Mapping[str, str] = dataclasses.field(default_factory=dict)
    meanings: Mapping[str, str] = dataclasses.field(default_factory=dict)
    sections: Mapping[str, str] = dataclasses.field(default_factory=dict)
    extracts: Mapping[str, tuple[str, str]] = dataclasses.field(default_factory=dict)
    exchange: str = ""
    stamp_zone: str = ""
    order: str = ""
    price_unit: str = ""
    model_price: str = ""
    exact_days: bool = False
    spot_moneyness: bool = False
    on_futures: bool = False


_BARCHART_NAME = r"^(?P<ticker>{})-(options|volatility-greeks)-.*?exp-(?P<expiry>{})(-(?P<weekly>weekly))?"
_BARCHART_NAME += r"(.*-(?P<date>\d\d-\d\d-\d{{4}}))?"

# Where several match, the first to say a thing is heard.
VENDORS = {
    "Barchart, stocks and indices": Vendor(
        file_name=_BARCHART_NAME.format(r"[$_]?[a-z.]+", r"\d{4}-\d\d-\d\d"), exchange="new-york", order="mdy"
    ),
    "Barchart, stocks and indices under another name": Vendor(
        headings=["strike moneyness openint delta", "strike lasttrade openint iv change"], exchange="new-york"
    ),
    # The premium is a whole contract's. A settlement price ends in s, and a stacked strike in its side.
    "Barchart's futures prices": Vendor(
        headings=["strike openint premium last", "strike openint premium latest"],
        meanings={"premium": ""},
        on_futures=True,
        extracts={
            "type": ("strike", r"[\d.,]+([CP])"),
            "strike": ("strike", r"([\d.,]+)[CP]"),
            "last": ("last", r"([\d.,]+)s"),
        },
    ),
    # Last may be weeks old, and the vols come with no forward. Theor. is each vol's price at today's spot.
    "Barchart's Greeks": Vendor(
        headings=["strike theor iv"],
        meanings={"theor": "price", "lasttrade": "last_trade"},
        model_price="theor",
        exchange="new-york",
    ),
    "Barchart, futures": Vendor(
        file_name=_BARCHART_NAME.format(r"\w+", r"\d\d_\d\d_\d\d"), order="mdy", on_futures=True
    ),
    "Barchart": Vendor(
        headings=["strike type lasttrade openint", "strike type lasttrade midpoint"],
        meanings={"lasttrade": "last_trade"},
    ),
    "Barchart's footer": Vendor(remark=r"barchart\.com as of \d\d-\d\d-\d{4}", order="mdy"),
    "Bloomberg OMON": Vendor(
        headings=["ticker ivm", "ticker exdt", "ticker volm"],
        remark=r"\bCSize\b",
        meanings={"ticker": "symbol", "ivm": "vol"},
        sections={
            "expiry": r"^(\d\d?-\w{3}-\d\d) \(|\(\d+d (\d+/\d+/\d+)\)",
            "days": r"\((\d+)d\b",
            "rate": r"; R (-?[\d.,]+)",
            "dividend": r"; IDiv (-?\d{0,2}[.,]\d+)",
            # An option on a future has that future's ticker and price.
            "forward": r"; (?:IFwd|\w{1,3} ?[FGHJKMNQUVXZ]\d\d?) ([\d.,]+)",
        },
    ),
    "Bloomberg OVDV": Vendor(headings=["impfwd"], spot_moneyness=True),
    "Cboe's JSON": Vendor(headings=["{json} option timestamp"], exchange="new-york", stamp_zone="UTC"),
    "Cboe's records": Vendor(headings=["option currentprice"], meanings={"currentprice": "spot"}),
    "Cboe's download": Vendor(
        headings=["calls puts lastsale net"], meanings={"vol": ""}, exchange="new-york"
    ),
    "Cboe DataShop": Vendor(headings=["bid1545", "bideod"], exchange="new-york"),
    "OptionMetrics": Vendor(headings=["exdate cpflag"], exchange="new-york", price_unit="currency"),
    "OptionsDX, crypto": Vendor(headings=["quotereadtime instrumentname"], exact_days=True),
    "OptionsDX": Vendor(headings=["quotereadtime cbid"], exchange="new-york"),
    "Yahoo": Vendor(headings=["lasttradedate lastprice impliedvolatility"], exchange="new-york"),
    # expiryDate has no year. A link ends in the call's symbol, as in /ndxp--250314c20000000.
    "Nasdaq": Vendor(
        headings=["expirygroup cbid", "drilldownurl cbid"],
        meanings={"expirydate": "", "drilldownurl": "symbol", "lasttrade": "quote_date"},
        extracts={
            "symbol": ("symbol", r".*/([a-z]+\d?)-*(\d{6}[cp]\d{8})"),
            "quote_date": ("quote_date", r".*\(as of (.*)\)"),
        },
        exchange="new-york",
    ),
    "Deribit": Vendor(
        headings=["markiv", "markprice indexprice", "estimateddeliveryprice"],
        meanings={"markiv": "vol"},
        cells={"expiry": r"\d{4}-\d\d-\d\d[ T]08:00(:00)?(\.0+)?(Z| ?UTC|\+00:?00)?"},
        exchange="24/7",
    ),
    # In a book's summary this is the quote time, but among a contract's terms it is the day of listing.
    "Deribit's instruments": Vendor(
        headings=[f"creationtimestamp {term}" for term in ("ticksize", "contractsize", "settlementperiod")],
        meanings={"creationtimestamp": ""},
    ),
    "NSE's option chain": Vendor(
        headings=["ltp strike chnginoi", "ltp strikeprice chnginoi", "callchangeinopeninterest"],
        file_name=r"^option-chain-[a-z]{2}-(?P<ticker>.+?)-(?P<expiry>\d\d-[a-z]{3}-\d{4})",
        order="dmy",
        exchange="nse",
    ),
    "NSE's bhavcopy": Vendor(
        headings=["tckrsymb xprydt", "expirydt strikepr"],
        meanings={"traddt": "quote_date", "tckrsymb": "underlying", "symbol": "underlying"}
        | {"xprydt": "expiry", "expirydt": "expiry", "strkpric": "strike", "strikepr": "strike"}
        | {"optntp": "type", "optiontyp": "type", "sttlmpric": "price", "settlepr": "price"}
        | {"undrlygpric": "spot", "instrument": ""},
        exchange="nse",
    ),
    "Currency tables": Vendor(headings=["rd rf"], meanings={"rd": "rate", "rf": "dividend"}),
}
# What any file may have.
_ANYONE = Vendor(
    file_name=r"(?<![a-z])exp(iry|iration)?[-_ ]?"
    r"(?P<expiry>\d{4}[-_.]?\d\d[-_.]?\d\d|\d\d?-?[a-z]{3}-?\d{2,4})",
    sections={
        "type": r"^(calls?|puts?)(?: options)?:?$",
        "expiry": r"^(?:exp(?:ir\w+)?\.?(?: date)?[:,]* *)?"
        r"(\d[\d/.-]{7,9}|\w{3,9} \d\d?,? \d{4}|\d\d?[ -]\w{3}[ -]\d{2,4})"
        r"(?: 00:00:00)?$",
    },
)
TITLE_SPOT = (
    r"(?:(?:^|, )(?:last|spot(?: price)?|underlying price|s0) ?[:=,]+|^\S+ \([^()]+\),) *"
    r"(\d[\d.,]*\d)(?![\d/:-])"
)


class SymbolForm(NamedTuple):
    """Groups: root, year, month, day, strike; side, unless the month gives it; perhaps venue and weekly."""

    pattern: str
    exchange: str = ""
    thousandths: bool = False
    may_be_cut: bool = False


_YMD, _STRIKE = r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)", r"(?P<strike>\d+(?:\.\d+)?)"
_OCC, _VENUE = rf"(?:O:|\.)?(?P<root>[A-Z]{{1,6}}\d?) *{_YMD}(?P<side>[CP])", r"(?:-(?P<venue>\w+))?"
SYMBOL_FORMS = (
    # SPXW250314C04800000, and .SPXW250314C4800.
    SymbolForm(rf"{_OCC}(?P<strike>\d{{6,}}){_VENUE}", "new-york", thousandths=True),
    SymbolForm(f"{_OCC}{_STRIKE}{_VENUE}", "new-york"),
    # Cboe until 2018: 11 Feb 1300.00 (SPX1119B1300-E).
    SymbolForm(
        rf"(?:.*\()?(?P<root>[A-Z]{{1,6}}\d??)(?P<year>\d\d)(?P<day>\d\d)(?P<month>[A-X]){_STRIKE}{_VENUE}\)?",
        "new-york",
    ),
    # Barchart: $SPX|20250314|4820.00WC.
    SymbolForm(rf"\$?(?P<root>[A-Z.]+\d?)\|20{_YMD}\|{_STRIKE}(?P<weekly>W)?(?P<side>[CP])", "new-york"),
    # Deribit and Bybit: BTC-28MAR25-56000-C, XRP_USDC-28MAR25-2D5-C. OKX and Binance: BTC-USD-250328-56000-C.
    SymbolForm(
        r"(?P<root>[A-Z_]+)-(?P<day>\d\d?)(?P<month>[A-Z]{3})(?P<year>\d\d)-(?P<strike>\d+(?:[.D]\d+)?)"
        r"-(?P<side>[CP])(?:-USD[CT])?",
        "24/7",
    ),
    SymbolForm(rf"(?P<root>[A-Z]+)(?:-USD[CT]?)?-{_YMD}-{_STRIKE}-(?P<side>[CP])", "24/7"),
    # Bloomberg: SPXW US 3/14/25 C4820 Index. A narrow cell cuts the strike short.
    SymbolForm(
        r"(?P<root>[A-Z][A-Z\d/]*)(?: [A-Z]{2})? (?P<month>\d\d?)/(?P<day>\d\d?)/(?P<year>\d\d) "
        r"(?P<side>[CP])(?P<strike>\d+\.?\d*)(?: [A-Z]+)?",
        may_be_cut=True,
    ),
)


def _each(names: str, value: Any) -> dict[str, Any]:
    return dict.fromkeys(names.split(), value)


_US_INDICES = "SPX XSP NDX XND MNX RUT MRUT DJX XEO VIX MXEA MXEF"
EXCHANGE_OF = _each(f"{_US_INDICES} OEX SPY QQQ IWM DIA", "new-york")
EXCHANGE_OF |= _each("NIFTY BANKNIFTY FINNIFTY MIDCPNIFTY", "nse")
EUROPEAN = {*_US_INDICES.split(), "SX5E", "DAX", "UKX", "SMI", "NKY", "HSI"}
FUTURES_TICKER = r"\w{1,3}[FGHJKMNQUVXZ]\d\d?"
SETTLE_AT_OPEN = {"SPX", "NDX", "RUT", "DJX", "MNX", "VIX", "VIXW"}
WEEKLY_ROOT = {"SPX": "SPXW", "NDX": "NDXP", "RUT": "RUTW", "VIX": "VIXW"}
UNDERLYING_OF = {weekly: root for root, weekly in WEEKLY_ROOT.items()} | _each(
    "SPXQ SPXPM GSPC 108105", "SPX"
)
# Of one option's rows, the best of all exchanges has no suffix, and Cboe's own has E.
VENUES = ("", "E")

_HEADINGS = [(set(names.split()), vendor) for vendor in VENDORS.values() for names in vendor.headings]


def own_meanings(headings: set[str]) -> dict[str, str]:
    """What these headings mean to the vendors that they show."""
    shown = [vendor for names, vendor in _HEADINGS if names <= headings]
    return {name: meaning for vendor in reversed(shown) for name, meaning in vendor.meanings.items()}


def identify(
    headings: set[str], file_name: str, remarks: Iterable[str], mostly: Callable[[str, str], bool]
) -> Vendor:
    """All that is known of a file's vendor. ``mostly(meaning, pattern)`` tests a column."""
    text = "\n".join(remarks)
    named = [vendor for vendor in (*VENDORS.values(), _ANYONE) if _found(vendor.file_name, file_name)]
    known = [
        vendor
        for vendor in VENDORS.values()
        if vendor in named
        or any(set(names.split()) <= headings for names in vendor.headings)
        or _found(vendor.remark, text)
        or any(mostly(meaning, pattern) for meaning, pattern in vendor.cells.items())
    ]
    merged: dict[str, Any] = {
        name: value for vendor in reversed([*known, _ANYONE]) for name, value in vars(vendor).items() if value
    }
    return dataclasses.replace(Vendor(**merged), file_name=named[0].file_name if named else "")


def _found(pattern: str, text: str) -> bool:
    return bool(pattern and re.search(pattern, text, re.IGNORECASE))
