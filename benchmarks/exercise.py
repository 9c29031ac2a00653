"""American options beside QuantLib's finite differences: prices, bounds, Greeks, and the time to 0.2%."""

import functools

import numpy as np

import jheston as jh
from benchmarks.common import once, start, table
from benchmarks.exercise_peer import american_greeks, american_price, random_case

KEY, AIM = np.array([0, 0], np.uint32), 2e-3


def accuracy(quick):
    rows, misses = [], {}
    for number in range(1 if quick else 20):
        option, model, market = random_case(number)
        found, known = (
            jh.greeks(model, option, market, jh.QuasiMonteCarlo(), key=KEY, order=1),
            american_greeks(option, model, market, 2 if quick else 3),
        )
        known["price"] = american_price(option, model, market, fineness=2 if quick else 6)
        for name, each in found.to_dict().items():
            allowed = (AIM if name == "price" else 0.02) * abs(known[name]) + 3 * each.error
            misses.setdefault(name, []).append(
                [float(abs(each.value - known[name]) / x) for x in (abs(known[name]), allowed)]
            )
        price, gap = found.price, found.price.upper_bound.value / found.price.value - 1
        rows.append(
            [
                number,
                option.kind,
                option.expiry,
                f"{price.value:.4f} ± {price.error:.4f}",
                f"{known['price']:.4f}",
                f"{gap:.2%}",
            ]
        )
    table("Random cases", ["Case", "Kind", "Years", "Price", "QuantLib", "Gap between the bounds"], rows)
    rows = [
        [name, f"{np.median(np.array(each)[:, 0]):.2%}", np.max(np.array(each)[:, 1])]
        for name, each in misses.items()
    ]
    table("Misses", ["Result", "Median", "The worst, over 2% (the price: 0.2%) plus 3 errors"], rows)


def speed(quick):
    """Each side grows until its price is good to 0.2%. QuantLib may take its European as a control."""
    rows = []
    for number in range(1 if quick else 5):
        option, model, market = random_case(number)
        known = american_price(option, model, market, fineness=2 if quick else 6)
        for paths in 2 ** np.arange(13, 21):
            work = functools.partial(
                jh.greeks, model, option, market, jh.QuasiMonteCarlo(paths=paths), key=KEY, order=1
            )
            if work().price.error < AIM * known:
                break
        ours, row = once(work)[0], [number, paths]
        row.append(ours)
        for controlled in (False, True):
            fineness = next(
                (
                    f
                    for f in (1, 1.5, 2, 3, 4)
                    if abs(american_price(option, model, market, 0, f, controlled) / known - 1) < AIM
                ),
                6,
            )
            theirs = once(functools.partial(american_greeks, option, model, market, fineness, controlled))[0]
            row += [theirs, theirs / ours]
        rows.append(row)
    header = ["Case", "Paths", "Seconds", "QuantLib, s", "Ratio", "With a control, s", "Ratio"]
    table("The price to 0.2%, with all first-order Greeks, once compiled", header, rows)


SECTIONS = {"accuracy": accuracy, "speed": speed}

if __name__ == "__main__":
    arguments = start(__doc__, SECTIONS)
    for name in arguments.only:
        SECTIONS[name](arguments.quick)
