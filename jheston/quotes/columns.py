"""What each column means, judged by its heading."""

import difflib
import functools
import re
from collections.abc import Mapping, Sequence

from jheston.quotes.errors import QuoteFileError, listed, shown
from jheston.quotes.vendors import own_meanings

# Spellings are in order of preference, in lower case, without spaces or punctuation.
# A new one goes last, so that it does not take the place of a column that a file is read by.
_SPELLINGS = {
    "expiry": "expiry expiration expirationdate expirydate expiredate exdate expdate expirdate expire "
    "expires exp maturitydate maturity expireunix exdt expirationtimestamp expirytimestamp "
    "expirationdatetime expirydatetime expiryunix expiries expirydates maturities verfall verfallstag "
    "échéance vencimiento scadenza",
    "time": "texp t tau ttm tte years yearstoexpiry yearstomaturity timetoexpiry timetomaturity "
    "timetoexpiration maturityyears expiryyears timeyears tyears yearfraction yte tenor term time tenors "
    "months maturitymonths tenormonths expirymonths monthstoexpiry monthstomaturity weeks",
    "days": "dte days daystoexpiry daystoexpiration daystomaturity maturitydays expirydays",
    "strike": "strike strikeprice strikes exerciseprice basispreis k implstrike",
    "log_moneyness": "logmoneyness logstrike logm lnkf logkf",
    "moneyness": "moneyness",
    "spot_moneyness": "spotmoneyness",
    "delta": "delta pillar",
    "type": "optiontype cpflag callput putcall callorput cp pc right optionright "
    "opttype type kind iscall side flag contracttype cepe option",
    "symbol": "contractsymbol optionsymbol occsymbol contractname contract optionroot instrumentname symbol "
    "instrument",
    "root": "root rootsymbol tradingclass",
    "underlying": "underlyingsymbol underlyingticker ticker actsymbol underlying secid",
    "settlement": "amsettlement settlementtype",
    "style": "exercisestyle exercisetype style exercise",
    "quote_date": "quotedatetime quotereadtime quotedate datadate asof asofdate valuationdate tradedate "
    "snapshotdate snapshottime date datetime timestamp quoteunixtime effectivedate pricingdate "
    "pricedate businessdate cobdate quotetimestamp timestamputc snapshotutc snapshottimeutc "
    "snapshottimestamp downloaddate fetchdate fetchedat quotetimeinlong creationtimestamp",
    "quote_time": "quotetime quotetimehours",
    "last_trade": "lasttradedate lasttradetime lasttradedatetime",
    "bid": "bid bestbid bidprice pxbid bid1545 bideod closebid bestbidprice buyprice1 geld",
    "ask": "ask offer bestoffer bestask askprice offerprice pxask ask1545 askeod closeask "
    "bestaskprice sellprice1 brief",
    "price": "mid midprice midpoint price optionprice mark markprice premium marketprice settle "
    "settlementprice",
    "last": "last lastprice lastsale lasttradeprice lasttradedprice ltp latest pxlast close closeprice",
    "bid_vol": "bidvol bidiv ivbid volbid bidimpvol bidimpliedvol bidimpliedvolatility bidvolatility "
    "impliedvolbid ivb",
    "ask_vol": "askvol askiv ivask volask askimpvol askimpliedvol askimpliedvolatility askvolatility "
    "impliedvolask offervol iva",
    "vol": "marketvol midvol midiv ivmid volmid midimpvol midimpliedvol marketiv impliedvol "
    "impliedvolatility implvolatility impvol implvol iv ivol blackvol volatility sigma vol vols markiv ivm",
    "forward": "forward fwd forwardprice fwdprice f impfwd ifwd impliedforward forwards",
    "discount": "discount discountfactor df",
    "rate": "rate r interestrate riskfreerate zerorate riskfree domesticrate rdom rdomestic ratedom domrate",
    "dividend": "dividend dividendyield divyield q div foreignrate rfor rforeign ratefor forrate",
    "spot": "spot spotprice underlyinglast activeunderlyingprice activeunderlyingprice1545 "
    "underlyingbid1545 underlyingclose indexlevel stockprice s0 s indexprice underlyingvalue "
    "estimateddeliveryprice",
    "underlying_price": "underlyingprice",
}
_MEANING_OF = {
    spelling: (meaning, rank)
    for meaning, spellings in _SPELLINGS.items()
    for rank, spelling in enumerate(spellings.split())
}
QUOTED = ("bid", "ask", "price", "last", "bid_vol", "ask_vol", "vol")
SIDED = (*QUOTED, "symbol", "strike")
PLACES = ("strike", "log_moneyness", "moneyness", "spot_moneyness", "delta")
TIMES = ("expiry", "time", "days")
SYMBOLS = ("symbol", "call_symbol", "put_symbol")
# A column that the user names puts these out of the running.
_RIVALS = {place: set(PLACES) for place in PLACES} | {
    "days": {"time"},
    "time": {"days"},
    "rate": {"discount"},
}
_RIVALS |= {"spot": {"underlying_price"}, "forward": {"underlying_price"}}
MEANINGS = (*_SPELLINGS, *(f"{side}_{meaning}" for side in ("call", "put") for meaning in SIDED))
# Each is tried, as the s of callstrike is not that of callsbid.
_SIDES = [
    re.compile(pattern)
    for pattern in (
        r"(?P<side>calls|puts|[cp]e(?=bid|ask|ltp|last|i[vm]))(?P<rest>.+)",
        r"(?P<side>call|put|c|p)(?P<rest>.+)",
        r"(?P<rest>.+?)(?P<side>calls?|puts?)",
        r"(?P<rest>[^cp].*)(?P<side>c|p)",
    )
]
_YEARS_IN = {r"months|mths|\((m|mo|month)\)": 1 / 12, r"weeks|\((w|week)\)": 7 / 365}
# What pandas, polars and R add to a repeated heading, and a unit in brackets.
_DECORATION = re.compile(r"(\.+\d{1,3}|_duplicated_\d+|(?<=.)\s*\([^()]*\))$")


def simplified(heading: object) -> str:
    return _simplified(str(heading)[:200])


@functools.lru_cache(maxsize=4096)
def _simplified(heading: str) -> str:
    text = _DECORATION.sub("", heading.strip().casefold())
    return re.sub(r"[\W_]+|(?<=[_ ])(pct|percent)$", "", text)


def check_mapping(mapping: Mapping[str, str]) -> None:
    for meaning in mapping:
        if meaning not in MEANINGS:
            near = difflib.get_close_matches(str(meaning), MEANINGS, n=1)
            raise QuoteFileError(
                f"columns: {shown(meaning)} is not a meaning"
                + (f" (did you mean {near[0]!r}?)" if near else "")
                + f"; write MEANING=NAME with one of {', '.join(MEANINGS)}"
            )


def recognise(header: Sequence[object], mapping: Mapping[str, str]) -> dict[str, int]:
    """The position of each meaning that the headings, or the user's ``mapping``, give."""
    chosen = {m: place for m, name in mapping.items() if (place := position_of(header, name)) is not None}
    own = own_meanings({simplified(heading) for heading in header})
    beaten = {rival for meaning in chosen for rival in _RIVALS.get(meaning, ())}
    candidates: dict[str, list[tuple[int, int]]] = {}
    for position, heading in enumerate(header):
        found = (own[name], -1) if (name := simplified(heading)) in own else meaning_of(str(heading)[:200])
        if found and found[0] and found[0] not in beaten and position not in chosen.values():
            candidates.setdefault(found[0], []).append((found[1], position))
    best = {
        meaning: [position for rank, position in ranked if rank == min(ranked)[0]]
        for meaning, ranked in candidates.items()
    }
    for meaning, place in chosen.items():
        twins = [other for other, heading in enumerate(header) if heading == header[place]]
        best[meaning] = twins if twins[0] == place and set(twins[1:]).isdisjoint(chosen.values()) else [place]
    positions = {meaning: places[0] for meaning, places in best.items()}
    repeated = [meaning for meaning in SIDED if len(best.get(meaning, ())) == 2]
    if set(repeated) - {"strike"} and len(best.get("type", ())) != 1:
        positions.pop("type", None)
        puts_first = positions.get("put_symbol", 1) < positions.get("call_symbol", 0)
        for meaning in repeated:
            if meaning != "strike":
                del positions[meaning]
            for side, place in zip(
                ("put", "call") if puts_first else ("call", "put"), best[meaning], strict=True
            ):
                if meaning in chosen or f"{side}_{meaning}" not in positions:
                    positions[f"{side}_{meaning}"] = place
    if sided := [positions[name] for name in ("call_strike", "put_strike") if name in positions]:
        positions.setdefault("strike", sided[0])
    if positions.keys() & {*PLACES, *SYMBOLS} - {"delta"} and "delta" not in chosen:
        positions.pop("delta", None)
    return positions


def unsided(meaning: str) -> str:
    return meaning.removeprefix("call_").removeprefix("put_")


def header_score(header: Sequence[object], mapping: Mapping[str, str]) -> int:
    """How much a row looks like the headings: 0 for not at all."""
    meanings = recognise(header, mapping)
    return len(meanings) + 2 * bool(meanings.keys() & {*PLACES, *SYMBOLS}) if len(meanings) > 1 else 0


def has_quotes(header: Sequence[object], mapping: Mapping[str, str]) -> bool:
    return any(unsided(meaning) in QUOTED for meaning in recognise(header, mapping))


def require_mapped(header: Sequence[object], mapping: Mapping[str, str]) -> None:
    for meaning, name in mapping.items():
        if position_of(header, name) is None:
            raise QuoteFileError(
                f"--column {meaning}: no column is named {shown(name)}; the columns are {listed(header, 40)}"
            )


@functools.lru_cache(maxsize=4096)
def meaning_of(heading: str) -> tuple[str, int] | None:
    """The usual meaning of a heading, and the rank of its spelling."""
    name = simplified(heading)
    if name in ("call", "calls", "put", "puts"):
        return f"{name.rstrip('s')}_symbol", 0
    if name in _MEANING_OF:
        meaning, rank = _MEANING_OF[name]
        in_days = meaning in ("time", "expiry") and "(days)" in heading.casefold()
        return ("days" if in_days else meaning), rank
    for match in filter(None, (pattern.fullmatch(name) for pattern in _SIDES)):
        meaning, rank = _MEANING_OF.get(match["rest"], ("", 0))
        if meaning in SIDED:
            return f"{'call' if match['side'][0] == 'c' else 'put'}_{meaning}", rank
    return None


def years_in_unit(heading: str) -> float:
    """The years in one unit of a column of times: 1, unless its heading says months or weeks."""
    return next((years for unit, years in _YEARS_IN.items() if re.search(unit, heading.casefold())), 1.0)


def position_of(header: Sequence[object], name: str) -> int | None:
    """The column of this name; ``Bid.1`` is the second column named ``Bid``, as in pandas."""
    names = [str(heading).strip() for heading in header]
    name = str(name).strip()
    if name in names:
        return names.index(name)
    alike = [place for place, heading in enumerate(names) if simplified(heading) == simplified(name) != ""]
    repeat = re.search(r"\.(\d{1,3})$", name)
    index = int(repeat[1]) if repeat else 0
    return alike[index] if index < len(alike) else None
