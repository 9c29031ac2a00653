"""What each column means, judged by its heading."""

import difflib
import re
from collections.abc import Mapping, Sequence

from jheston.quotes.errors import QuoteFileError, listed, shown

# Spellings are in order of preference, in lower case, without spaces or punctuation.
_SPELLINGS = {
    "expiry": "expiry expiration expirationdate expirydate expiredate exdate expdate expirdate expire "
    "expires exp maturitydate maturity expireunix verfall verfallstag échéance vencimiento scadenza",
    "time": "texp t tau ttm tte years yearstoexpiry yearstomaturity timetoexpiry timetomaturity "
    "timetoexpiration maturityyears expiryyears timeyears tyears yearfraction yte tenor term time",
    "days": "dte days daystoexpiry daystoexpiration daystomaturity maturitydays expirydays",
    "strike": "strike strikeprice strikes exerciseprice basispreis k",
    "log_moneyness": "logmoneyness logstrike logm lnkf logkf",
    "moneyness": "moneyness",
    "type": "optiontype cpflag callput putcall callorput cp pc right opttype type kind iscall side flag "
    "option",
    "symbol": "contractsymbol optionsymbol occsymbol contractname contract optionroot symbol",
    "root": "root rootsymbol tradingclass",
    "underlying": "underlyingsymbol underlyingticker ticker actsymbol underlying secid",
    "settlement": "amsettlement settlementtype",
    "style": "exercisestyle exercisetype style exercise",
    "quote_date": "quotedatetime quotereadtime quotedate datadate asof asofdate valuationdate tradedate "
    "snapshotdate snapshottime date datetime timestamp quoteunixtime",
    "quote_time": "quotetime quotetimehours",
    "last_trade": "lasttradedate lasttradetime lasttradedatetime",
    "bid": "bid bestbid bidprice pxbid bid1545 bideod closebid geld",
    "ask": "ask offer bestoffer bestask askprice offerprice pxask ask1545 askeod closeask brief",
    "price": "mid midprice price optionprice mark premium marketprice settle settlementprice",
    "bid_vol": "bidvol bidiv ivbid volbid bidimpvol bidimpliedvol bidimpliedvolatility bidvolatility "
    "impliedvolbid",
    "ask_vol": "askvol askiv ivask volask askimpvol askimpliedvol askimpliedvolatility askvolatility "
    "impliedvolask offervol",
    "vol": "marketvol midvol midiv ivmid volmid midimpvol midimpliedvol marketiv impliedvol "
    "impliedvolatility implvolatility impvol implvol iv ivol blackvol volatility sigma vol vols",
    "forward": "forward fwd forwardprice fwdprice f",
    "discount": "discount discountfactor df",
    "rate": "rate r interestrate riskfreerate zerorate riskfree",
    "dividend": "dividend dividendyield divyield q div",
    "spot": "spot spotprice underlyingprice underlyinglast activeunderlyingprice activeunderlyingprice1545 "
    "underlyingbid1545 underlyingclose indexlevel stockprice s0 s",
}
_MEANING_OF = {
    spelling: (meaning, rank)
    for meaning, spellings in _SPELLINGS.items()
    for rank, spelling in enumerate(spellings.split())
}
SIDED = ("bid", "ask", "price", "bid_vol", "ask_vol", "vol", "symbol")
MEANINGS = (*_SPELLINGS, *(f"{side}_{meaning}" for side in ("call", "put") for meaning in SIDED))
_SIDE = re.compile(r"(calls?|puts?|c|p)(.+)|(.+?)(calls?|puts?|c|p)")
# What pandas, polars and R add to a repeated heading, and a unit in brackets.
_DECORATION = re.compile(r"(\.+\d{1,3}|_duplicated_\d+|(?<=.)\s*\([^()]*\))$")


def simplified(heading: object) -> str:
    text = _DECORATION.sub("", str(heading)[:200].strip().casefold())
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
    chosen = {meaning: _position(header, name) for meaning, name in mapping.items()}
    candidates: dict[str, list[tuple[int, int]]] = {}
    for position, heading in enumerate(header):
        found = _meaning(heading) if position not in chosen.values() else None
        if found:
            candidates.setdefault(found[0], []).append((found[1], position))
    best = {
        meaning: [position for rank, position in ranked if rank == min(ranked)[0]]
        for meaning, ranked in candidates.items()
    }
    positions = {meaning: places[0] for meaning, places in best.items()}
    repeated = [meaning for meaning in SIDED if len(best.get(meaning, ())) == 2]
    if repeated and "type" not in positions | chosen:
        puts_first = positions.get("put_symbol", 1) < positions.get("call_symbol", 0)
        for meaning in repeated:
            del positions[meaning]
            for side, place in zip(
                ("put", "call") if puts_first else ("call", "put"), best[meaning], strict=True
            ):
                positions.setdefault(f"{side}_{meaning}", place)
    return positions | {meaning: place for meaning, place in chosen.items() if place is not None}


def header_score(header: Sequence[object], mapping: Mapping[str, str]) -> int:
    """How much a row looks like the headings: 0 for not at all."""
    meanings = recognise(header, mapping)
    keyed = meanings.keys() & {"strike", "log_moneyness", "moneyness", "symbol", "call_symbol"}
    return len(meanings) + 2 * bool(keyed) if len(meanings) > 1 else 0


def require_mapped(header: Sequence[object], mapping: Mapping[str, str]) -> None:
    for meaning, name in mapping.items():
        if _position(header, name) is None:
            raise QuoteFileError(
                f"--column {meaning}: no column is named {shown(name)}; the columns are {listed(header, 40)}"
            )


def _meaning(heading: object) -> tuple[str, int] | None:
    name = simplified(heading)
    if name in ("call", "calls", "put", "puts"):
        return f"{name.rstrip('s')}_symbol", 0
    if name in _MEANING_OF:
        meaning, rank = _MEANING_OF[name]
        in_days = meaning in ("time", "expiry") and "(days)" in str(heading).casefold()
        return ("days" if in_days else meaning), rank
    if match := _SIDE.fullmatch(name):
        side, rest = (match[1], match[2]) if match[1] else (match[4], match[3])
        if rest not in _MEANING_OF and (match := re.fullmatch(r"(.+?)(calls?|puts?)", name)):
            side, rest = match[2], match[1]
        meaning, rank = _MEANING_OF.get(rest, ("", 0))
        if meaning in SIDED:
            return f"{'call' if side[0] == 'c' else 'put'}_{meaning}", rank
    return None


def _position(header: Sequence[object], name: str) -> int | None:
    """The column of this name; ``Bid.1`` is the second column named ``Bid``, as in pandas."""
    names = [str(heading).strip() for heading in header]
    name = str(name).strip()
    if name in names:
        return names.index(name)
    alike = [place for place, heading in enumerate(names) if simplified(heading) == simplified(name) != ""]
    repeat = re.search(r"\.(\d{1,3})$", name)
    index = int(repeat[1]) if repeat else 0
    return alike[index] if index < len(alike) else None
