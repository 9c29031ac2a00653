"""The sweep's criterion, and its report."""

import math
from collections.abc import Callable, Sequence

from benchmarks.common import table
from benchmarks.sweep.comparison import Comparison

LEAST_SHARE, NEAR, FAR = 0.97, 3, 5
GROSS, LEAST_CAUGHT, MOST_FALSE_ALARMS = 6, 0.9, 0.02
_GROUPS: dict[str, Callable[[Comparison], str]] = {
    "method": lambda each: each.method,
    "kind": lambda each: f"{each.trade.split('/')[0]}, {each.method}",
    "quantity": lambda each: each.quantity.split("[")[0],
}


def failures(comparisons: Sequence[Comparison]) -> list[str]:
    """Each method must pass by itself. A warned number still counts against the share."""
    found = [] if _judged(comparisons) else ["nothing was compared"]
    for method in sorted({each.method for each in _judged(comparisons)}):
        own = _judged([each for each in comparisons if each.method == method])
        if _share(own) < LEAST_SHARE:
            found.append(f"{method}: {_share(own):.1%} are within {NEAR} errors, not {LEAST_SHARE:.0%}")
        if silent := _silent(own):
            found.append(f"{method}: {len(silent)} are beyond {FAR} errors with no warning")
    return found


def report(comparisons: Sequence[Comparison], worst: int = 20) -> None:
    header = [
        "trades",
        "numbers",
        f"within {NEAR}",
        f"beyond {FAR}, unwarned",
        "warned",
        "refused",
        "trivial",
    ]
    for title, label in _GROUPS.items():
        rows = [
            [name, *_counts([each for each in comparisons if label(each) == name])]
            for name in sorted(set(map(label, comparisons)))
        ]
        table(f"By {title}", [title, *header], rows)
    ranked = sorted(_judged(comparisons), key=lambda each: -abs(each.errors_apart))
    for title, warned in (("The worst with no warning", False), ("The worst with a warning", True)):
        by_trade: dict[tuple[str, str], Comparison] = {}
        for each in ranked:
            if each.warned == warned:
                by_trade.setdefault((each.trade, each.method), each)
        rows = [
            [
                *each[:3],
                f"{each.value:.7g}",
                each.error,
                f"{each.known:.7g}",
                each.known_error,
                each.errors_apart,
            ]
            for each in list(by_trade.values())[:worst]
        ]
        table(
            title,
            ["trade", "method", "quantity", "value", "error", "known", "its error", "errors apart"],
            rows,
        )


def bias_failures(comparisons: Sequence[Comparison]) -> list[str]:
    (_, caught), (_, alarms) = _flagged(comparisons)
    found = [f"{caught:.0%} of biases beyond {GROSS} errors are caught"] * (caught < LEAST_CAUGHT)
    return found + [f"{alarms:.1%} of sound numbers are flagged"] * (alarms >= MOST_FALSE_ALARMS)


def report_bias(comparisons: Sequence[Comparison]) -> None:
    rows = []
    for method in sorted({each.method for each in comparisons}):
        for what in ("price", "Greeks"):
            own = [
                each
                for each in comparisons
                if each.method == method and each.quantity.startswith("price") == (what == "price")
            ]
            rows.append(
                [method, what, *(cell for count, share in _flagged(own) for cell in (count, f"{share:.1%}"))]
            )
    table("Status.BIASED", ["method", "", f"beyond {GROSS} errors", "flagged", "within 2", "flagged"], rows)


def _flagged(comparisons: Sequence[Comparison]) -> list[tuple[int, float]]:
    """How many numbers are grossly off, and how many sound, each with the share that is flagged as biased.

    A number that is warned of for another reason, such as too few jumps, has no error to measure a bias in.
    """
    comparisons = [each for each in comparisons if each.biased or not each.warned]
    gross = [each.biased for each in _judged(comparisons) if GROSS < abs(each.errors_apart) < math.inf]
    sound = [each.biased for each in _judged(comparisons) if abs(each.errors_apart) <= 2]
    return [
        (len(gross), sum(gross) / len(gross) if gross else 1),
        (len(sound), sum(sound) / max(len(sound), 1)),
    ]


def _counts(comparisons: Sequence[Comparison]) -> list[object]:
    judged = _judged(comparisons)
    return [
        len({each.trade for each in comparisons}),
        len(judged),
        f"{_share(judged):.1%}",
        len(_silent(judged)),
        sum(each.warned for each in judged),
        sum(each.value is None for each in comparisons),
        sum(each.trivial for each in comparisons),
    ]


def _judged(comparisons: Sequence[Comparison]) -> list[Comparison]:
    return [each for each in comparisons if each.value is not None and not each.trivial]


def _share(judged: Sequence[Comparison]) -> float:
    return sum(abs(each.errors_apart) <= NEAR for each in judged) / max(len(judged), 1)


def _silent(judged: Sequence[Comparison]) -> list[Comparison]:
    return [each for each in judged if abs(each.errors_apart) > FAR and not each.warned]
