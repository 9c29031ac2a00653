"""What a book's columns and keys mean, under the names that desks give them."""

import difflib
import functools
import re
import unicodedata

from jheston.books.catalogue import contract_types, every_field, schedule_fields
from jheston.books.schedules import PARTS

_SYNONYMS = {
    "id": "trade id, trade, trade no, trade number, trade ref, deal, deal id, deal no, position id, ticket",
    "quantity": "qty, amount, units, lots, size, contracts, number of contracts, signed quantity",
    "side": "buy sell, b s, long short, l s, direction, bought sold",
    "multiplier": "contract size, lot size, contract multiplier",
    "type": "product, product type, instrument type, contract type, trade type, payoff type, structure",
    "underlying": "underlier, ticker, symbol, asset, underlying symbol, underlying ticker",
    "style": "exercise, exercise style, exercise type, option style",
    "kind": "call put, put call, c p, p c, option type, right, call or put",
    "strike": "strike price, strike level, k, exercise price",
    "expiry": "expiration, maturity, exp, expires",
    "payment": "pay, payments, settlement, settle",
    "start": "effective, inception, strike date",
    "end": "",
    "frequency": "freq, observation frequency",
    "roll": "roll convention, business day convention",
    "barrier": "barrier level",
    "knock": "barrier type, knock type",
    "lower": "lower barrier",
    "upper": "upper barrier",
    "fixings": "fixing, observations, observation, averaging",
    "notional": "nominal, notional amount",
    "crossed": "knocked, touched, barrier hit",
    "average": "average type, averaging type",
    "autocall_barrier": "autocall level, autocall trigger",
    "knock_in_barrier": "ki barrier, knock in level",
    "function": "formula",
    "params": "parameters",
}
# These give way to a column that is surer of the same meaning.
WEAK = {"name": "id", "ref": "id", "reference": "id", "position": "quantity", "instrument": "type"}
WEAK |= {"contract": "type", "payoff": "type"}
_UNITS = re.compile(
    r"[(\[]\s*(%|[$€£]|usd|eur|gbp|years?|yrs?|y|y/n|yes/no|pts|points|[ymd/.-]{6,})\s*[)\]]|%"
)
_BOOKKEEPING = re.compile(
    r"#|(counterpart|cpty|client|customer|desk|book|portfolio|account|trader|sales|broker|strateg|comment|note"
    r"|remark|memo|descri|title|status|currency|ccy|premium|isin|cusip|tag|entity|owner|source|unnamed)"
    r"|trade (date|price|time)$|(mtm|pv|pnl|price|delta|gamma|vega|theta)$"
)
_TERM_WORDS = re.compile(
    r"\b(participation|leverage|gearing|factor|lag|days|tenor|cap|floor|knock|ko|ki|trigger|level|sign|payout"
    r"|cash|weight|quanto|schedule|american|initial|closes)\b"
)


def squeezed(name: object) -> str:
    """Only the letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(name)).lower())


@functools.cache
def meanings() -> dict[str, str]:
    """By squeezed name. A part of one field's schedule is, say, fixings.start."""
    lists = {name for kind in contract_types().values() for name in schedule_fields(kind)}
    known = {squeezed(name): meaning for meaning, names in _SYNONYMS.items() for name in names.split(",")}
    for field in lists:
        for part, spelling in [*zip(PARTS, PARTS, strict=True), ("frequency", "freq")]:
            for owner in (field, field.removesuffix("s")):
                known[squeezed(owner + spelling)] = f"{field}.{part}"
    known |= {squeezed(name): name for name in (*_SYNONYMS, *PARTS, *every_field())}
    return {name: meaning for name, meaning in (known | WEAK).items() if name}


@functools.lru_cache(maxsize=4096)
def meaning_of(heading: str) -> str | None:
    name = squeezed(_UNITS.sub("", heading.lower()))
    if heading.startswith("#") or name in ("tradedate", "tradedates"):
        return None
    if name in meanings():
        return meanings()[name]
    dated = meanings().get(re.sub("dates?$", "", name))
    return dated if dated and is_time(dated) else None


@functools.cache
def is_time(meaning: str) -> bool:
    name = meaning.rpartition(".")[2]
    declared = any(name in kind.time_fields for kind, _ in every_field().get(name, ()))
    return declared or name in ("start", "end", "holidays")


def is_bookkeeping(heading: str) -> bool:
    return bool(_BOOKKEEPING.match(_words(heading)))


def _words(heading: str) -> str:
    return " ".join(re.findall(r"#|[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower()))


@functools.lru_cache(maxsize=4096)
def suspicion(heading: str) -> str | None:
    """Why a name with no meaning cannot be passed over, or None if it can."""
    if is_bookkeeping(heading):
        return None
    words = _words(heading)
    names = [name for name in meanings() if len(name) > 2 and name not in WEAK]
    near = difflib.get_close_matches(squeezed(heading)[:80], names, n=1, cutoff=0.74)
    near += [word for word in words.split() if word in every_field() or word in ("quantity", "qty")]
    if not near and not _TERM_WORDS.search(words):
        return None
    hint = f" (did you mean {meanings()[near[0]].replace('.', '_')!r}?)" if near else ""
    return (
        f"{heading!r:.60} is not a known term{hint}; correct it, or begin its name with 'note' "
        "to have it passed over"
    )
