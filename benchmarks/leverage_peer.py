"""QuantLib's ``HestonSLVMCModel`` on a fit's own Heston model and local vol, with a forward of 1."""

import numpy as np
import QuantLib as ql

# QuantLib wants dates, so an hour is given to it as a day. Rates and variances are scaled to match.
HOURS = 24
_STRIKES = 201


def calibrated(fit, steps_per_year, paths):
    """The process with its leverage."""
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 1950)
    days, heston = ql.Actual365Fixed(), fit.model.model
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, days))
    scaled = (heston.v0, heston.kappa, heston.theta, heston.sigma)
    process = ql.HestonProcess(flat, flat, ql.makeQuoteHandle(1.0), *(x / HOURS for x in scaled), heston.rho)
    dates = [today + int(hours) for hours in np.unique(_hours(fit.quotes.time))]
    model = ql.HestonSLVMCModel(
        _surface(fit.local_vol, today, days),
        ql.HestonModel(process),
        ql.MTBrownianGeneratorFactory(1),
        dates[-1],
        round(steps_per_year / HOURS),
        201,
        paths,
        dates,
    )
    return ql.HestonSLVProcess(process, model.leverageFunction())


def prices(process, quotes, steps_per_year, paths):
    """Of the quotes that are out of the money, on fresh paths of QuantLib's own, on the same grid."""
    times = _hours(quotes.time) / 365
    grid = ql.TimeGrid(np.unique(times).tolist(), round(times.max() * round(steps_per_year / HOURS)))
    uniforms = ql.UniformRandomSequenceGenerator(2 * (len(grid) - 1), ql.UniformRandomGenerator(2))
    generator = ql.GaussianMultiPathGenerator(
        process, grid, ql.GaussianRandomSequenceGenerator(uniforms), False
    )
    nodes = [int(np.argmin(abs(np.array(list(grid)) - time))) for time in np.unique(times)]
    spots = np.empty((paths, len(nodes)))
    for number in range(paths):
        sample = (generator.antithetic() if number % 2 else generator.next()).value()
        path = sample[0]
        spots[number] = [path[node] for node in nodes]
    found, strikes = np.empty(len(quotes)), (quotes.strike / quotes.forward).to_numpy()
    for time, levels in zip(np.unique(times), spots.T, strict=True):
        levels, own = np.sort(levels / levels.mean()), strikes[times == time]
        below = np.searchsorted(levels, own)
        puts = (own * below - np.append(0, levels.cumsum())[below]) / paths
        found[times == time] = puts - np.maximum(own - 1, 0)
    return found


def _hours(years):
    return np.round(np.asarray(years) * 365 * HOURS)


def _surface(local_vol, today, days):
    """QuantLib's is linear in time, so each row is given at both its ends."""
    table = local_vol._table()
    ends = _hours(local_vol.times) / 365
    times = np.stack([np.append(0, ends[:-1]), ends], axis=1).ravel() - 1e-9
    log_strikes = np.repeat(np.linspace(table.knots[:, 0], table.knots[:, -1], _STRIKES).T, 2, axis=0)
    vols = np.asarray(table.vol(np.repeat(local_vol.times, 2)[:, None], log_strikes)) / np.sqrt(HOURS)
    times[1::2] -= 1e-6
    times[0], times[-1] = 0, ends[-1] + 1
    return ql.FixedLocalVolSurface(
        today, times.tolist(), np.exp(log_strikes).tolist(), ql.Matrix(vols.T.tolist()), days
    )
