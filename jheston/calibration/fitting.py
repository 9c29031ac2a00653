"""``calibrate``: from quotes to a fit."""

import numbers
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import optax
import pandas as pd

from jheston import limits
from jheston.calibration import diagnosis
from jheston.calibration.coordinates import resolve_bounds
from jheston.calibration.escrowed import as_quoted, driven_quotes
from jheston.calibration.fit import Fit
from jheston.calibration.fourier_pricer import FourierPricer, resolving_tolerance
from jheston.calibration.local_vol_fit import check_options, fit_local_vol
from jheston.calibration.search import Search
from jheston.calibration.settings import FitSettings, is_number
from jheston.calibration.start import assumptions, on_new_knots, starting_model, with_fixed
from jheston.calibration.targets import read_targets, rmse_of
from jheston.compiling import without_mesh
from jheston.configuration import check_precision
from jheston.methods.base import Method
from jheston.methods.fourier import Fourier, check_transform
from jheston.models.base import Model
from jheston.models.leveraged import Leveraged, check_variance_model
from jheston.models.local_vol import LocalVol
from jheston.record import validate
from jheston.results import AccuracyWarning

if TYPE_CHECKING:
    from jheston.calibration.simulation_pricer import SimulationPricer

_CURVE_SMOOTHING = 5e-4
_PARTICLES = 2**18


@without_mesh
def calibrate(
    model: type[Model] | Model | Fit,
    quotes: Any,
    *,
    curve: bool = False,
    jumps: bool = False,
    fixed: Mapping[str, Any] | Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    weights: Any = None,
    robust: float | None = None,
    smoothing: float | None = None,
    pull: float = 0.0,
    starts: int = 1,
    optimizer: optax.GradientTransformation | None = None,
    max_iterations: int | None = None,
    method: Method | None = None,
    key: jax.Array | None = None,
    leverage: bool | None = None,
    mixing: float | None = None,
    particles: int | None = None,
) -> Fit:
    """Fit a model to implied vols by least squares. Feller's condition is not imposed.

    ``LocalVol`` is fitted from its class, and takes only ``weights``, ``smoothing`` and ``max_iterations``.

    Args:
        model: A model's class, such as ``Heston``, to start from a guess made from the quotes; or a model
            or an earlier ``Fit`` to start from.
        quotes: A ``Chain``, or what ``read_chain`` reads. A DataFrame that has ``time``, ``strike``,
            ``forward`` and ``market_vol`` is fitted as it stands, with no filter.
        curve: Fit a forward variance curve in place of ``v0`` and ``theta`` (rough Heston).
        jumps: Add lognormal jumps. ``Heston`` becomes ``Bates``.
        fixed: Values to hold, by name, or the names to hold at their starting values.
        bounds: ``(lower, upper)`` by name. None keeps that end's default. Naming a parameter that
            the model holds by default, such as a short rate's, frees it.
        weights: On the squared errors: ``"equal"``, ``"spread"`` (1/spread²), ``"vega"``, or one per quote.
            The default is ``"equal"``, but for ``LocalVol`` it is ``"spread"`` if the quotes have spreads.
        robust: The vol error beyond which the loss grows linearly (pseudo-Huber).
        smoothing: The penalty, in vol, on the curve's slope on log-log axes: 0.0005 by default.
            For ``LocalVol``, a multiple of its usual penalties.
        pull: The penalty, in vol, on a large move from the starting model, such as a factor of e in ``v0``.
        starts: The number of starting points, of which the best result is kept.
        optimizer: An Optax optimiser that needs only the loss and its gradient in a plain vector, such as
            ``optax.lbfgs()``. The default is ``levenberg_marquardt()``.
        max_iterations: For each start: 500 by default, 200 by simulation, and 2,000 with an ``optimizer``.
        method: A simulation method to fit with, on the fixed random numbers of ``key``. A model without
            Fourier prices defaults to 2^14 paths of ``MonteCarlo``, and key 0. The result's ``rmse`` and
            model vols come from Fourier prices, or failing those from a finer simulation on other paths.
        leverage: Go on to a ``Leveraged`` model, which reprices a local vol fitted to the same quotes, by
            particles on the random numbers of ``key`` (0 by default). It is the default if ``model`` is one.
        mixing: With leverage, the multiple of the fitted ``sigma`` that is used: 1 by default, and 0 for a
            local vol.
        particles: With leverage, their number: a power of 2, and 2^18 by default.

    Warns:
        AccuracyWarning: If the optimiser did not converge, or the quotes do not identify the model.
    """
    check_precision()
    _check_search(starts, max_iterations, optimizer, bounds, method)
    given = model.model if isinstance(model, Fit) else model
    if isinstance(given, Leveraged):
        if leverage is not False:
            leverage, mixing = True, given.mixing if mixing is None else mixing
        given = given.model
    mixing, particles = _leverage_options(given, leverage, mixing, particles)
    if issubclass(given if isinstance(given, type) else type(given), LocalVol):
        optional = {"robust": robust, "optimizer": optimizer, "method": method, "key": key}
        switches = {"curve": curve, "jumps": jumps, "fixed": fixed, "bounds": bounds, "pull": pull}
        switches["leverage"] = leverage
        check_options(
            given,
            {name: bool(value) for name, value in switches.items()}
            | {name: value is not None for name, value in optional.items()}
            | {"starts": starts != 1},
        )
        quoted, market, as_of = read_targets(quotes)
        fit = fit_local_vol(driven_quotes(quoted, market), market, as_of, weights, smoothing, max_iterations)
        _warn_of(fit.warnings)
        return as_quoted(fit, quoted)
    quoted, market, as_of = read_targets(quotes)
    table = driven_quotes(quoted, market)
    start = starting_model(given, table, curve=curve, jumps=jumps, fixed=fixed)
    start, held = with_fixed(start, fixed, bounds or {})
    validate(start)
    if leverage:
        check_variance_model(start)
    if isinstance(model, Fit) and "forward_variance" not in held:
        start = on_new_knots(start, table)
    simulated = _simulation_pricer(start, table, method, key)
    iterations = max_iterations
    if iterations is None:
        iterations = 2000 if optimizer is not None else 200 if simulated else 500
    tolerance = (method.tolerance if isinstance(method, Fourier) else None) or resolving_tolerance(
        table, FitSettings.tolerance, start
    )
    settings = FitSettings(
        fixed=held,
        bounds=resolve_bounds(start, held, bounds or {}),
        weights=_weights("equal" if weights is None else weights),
        robust=robust,
        smoothing=_CURVE_SMOOTHING if smoothing is None else smoothing,
        pull=pull,
        anchor=start if pull and not isinstance(given, type) else None,
        tolerance=tolerance,
        method=None if simulated is None else repr(simulated.method),
    )

    search = Search(
        simulated or FourierPricer.of(table, tolerance, start), start, table, settings, optimizer, iterations
    )
    search.run(starts)
    search.make_admissible()
    vols, vol_errors = search.recheck()
    objective, minimum, fitted, settings = search.objective, search.minimum, search.model, search.settings
    if not np.isfinite(vols).any():
        raise ValueError(
            f"calibrate: no quote can be priced at {fitted}; start elsewhere, or change the bounds"
        )
    doubts = (
        *assumptions(given, start, fixed, held),
        *search.shortfall(),
        *diagnosis.doubts(objective, minimum, fitted, table, settings),
        *diagnosis.pricing_doubts(fitted, table, vols, vol_errors, minimum.evaluation.vols, settings),
    )
    fit = Fit(
        model=fitted,
        market=market,
        rmse=rmse_of(vols, table),
        as_of=as_of,
        quotes=table.assign(model_vol=vols),
        converged=minimum.converged,
        losses=np.array(minimum.losses),
        active_bounds=diagnosis.active_bounds(objective, minimum, settings),
        standard_errors=diagnosis.standard_errors(objective, minimum),
        warnings=doubts,
        settings=settings,
    )
    if leverage:
        # The simulation engine is slow to import.
        from jheston.calibration.leverage_fit import with_leverage

        local = fit_local_vol(table, market, as_of, None, None, None)
        fit = with_leverage(fit, local, mixing, particles, jax.random.key(0) if key is None else key)
    _warn_of(fit.warnings)
    return as_quoted(fit, quoted)


def _leverage_options(model: Any, leverage: Any, mixing: Any, particles: Any) -> tuple[float, int]:
    if model is Leveraged:
        raise ValueError(
            "model is Leveraged; it must be Heston or RoughHeston, with leverage=True (--leverage)"
        )
    if leverage not in (None, True, False):
        raise ValueError(f"leverage is {leverage!r:.80}; it must be True or False")
    if not leverage and (mixing, particles) != (None, None):
        raise ValueError("mixing and particles need leverage=True (--leverage)")
    mixing, particles = 1.0 if mixing is None else mixing, _PARTICLES if particles is None else particles
    if not (is_number(mixing) and mixing >= 0):
        raise ValueError(f"mixing is {mixing!r}; it must be a finite number, at least 0")
    if not isinstance(particles, numbers.Integral) or particles not in [2**power for power in range(12, 23)]:
        raise ValueError(f"particles is {particles!r}; it must be a power of 2, from 2^12 to 2^22")
    return float(mixing), int(particles)


def _warn_of(doubts: Sequence[str]) -> None:
    for doubt in doubts:
        warnings.warn(f"calibrate: {doubt}", AccuracyWarning, stacklevel=4)


def _simulation_pricer(
    model: Model, quotes: pd.DataFrame, method: Method | None, key: jax.Array | None
) -> "SimulationPricer | None":
    if isinstance(method, Fourier) or (method is None and model._has_transform):
        check_transform(model)
        return None
    # The simulation engine is slow to import, and a fit by Fourier prices has no use for it.
    from jheston.calibration.simulation_pricer import SimulationPricer, default_method

    if method is None:
        method, key = default_method(quotes), jax.random.key(0) if key is None else key
    return SimulationPricer.of(quotes, method, key)


def _weights(weights: Any) -> str | tuple[float, ...]:
    try:
        return weights if isinstance(weights, str) else tuple(map(float, weights))
    except (TypeError, ValueError):
        raise ValueError(
            f"weights is {weights!r:.80}; it must be a rule's name, or a number for each quote"
        ) from None


def _check_search(starts: Any, iterations: Any, optimizer: Any, bounds: Any, method: Any) -> None:
    iterations = 0 if iterations is None else iterations
    for name, value, least in (("starts", starts, 1), ("max_iterations", iterations, 0)):
        if not isinstance(value, numbers.Integral) or int(value) < least:
            raise ValueError(f"{name} is {value!r}; it must be a whole number, at least {least}")
    limits.STARTS.check("calibrate: there are", starts)
    if optimizer is not None and not isinstance(optimizer, optax.GradientTransformation):
        raise ValueError(f"optimizer is {optimizer!r}; it must be an Optax optimiser, such as optax.lbfgs()")
    if not isinstance(method, Method | None):
        raise ValueError(f"method is {method!r}; it must be None or one of jheston's methods")
    if not isinstance(bounds, Mapping | None):
        raise ValueError(f"bounds is {bounds!r}; it must be a dictionary of (lower, upper) by name")
