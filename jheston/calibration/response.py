"""How a fit's parameters move with the market's vols.

At a minimum the loss L has no gradient in the free parameters x, whatever the market vols m. So by the
implicit function theorem dx/dm = −(∂²L/∂x²)⁻¹ ∂²L/∂x∂m.
"""

import contextlib
import dataclasses
import hashlib
import json

import jax
import numpy as np

from jheston import code_cache
from jheston.calibration import fit_format
from jheston.calibration.coordinates import join
from jheston.calibration.diagnosis import unidentified
from jheston.calibration.escrowed import driven_fit, driven_per_quoted
from jheston.calibration.fit import Fit
from jheston.calibration.fourier_pricer import FourierPricer
from jheston.calibration.local_vol_fit import settings_for
from jheston.calibration.local_vol_response import local_vol_response
from jheston.calibration.minimum import is_minimum, project
from jheston.calibration.objective import Evaluation, Objective, evaluate
from jheston.calibration.targets import COLUMNS, quote_weights
from jheston.compiling import without_mesh
from jheston.models.leveraged import Leveraged, without_leverage
from jheston.models.local_vol import LocalVol

# Each parameter costs two Jacobians, which for a curve would double the time of a calibration.
_MOST_STORED_PARAMETERS = 12
# The Hessian comes from differences, so further digits would only lengthen the file.
_DIGITS = 9
# Change it with any correction to the response, so that stored ones are worked out again.
_METHOD = b"1"


def response_to_quotes(fit: Fit) -> np.ndarray:
    """∂(parameter)/∂(market vol), with a row per quote. One that was stored counts if nothing has changed.

    For ``Leveraged``, its local vols follow the parameters.
    """
    if fit.market.dividends is not None:
        driven = driven_fit(fit)
        return response_to_quotes(driven) * driven_per_quoted(fit.quotes, driven.quotes)[:, None]
    if isinstance(fit.model, Leveraged):
        return np.hstack([response_to_quotes(_under_leverage(fit)), _of_its_local_vol(fit)])
    # A local vol's takes tens of megabytes, which is too much to keep for every fit.
    if isinstance(fit.model, LocalVol) or (inputs := _inputs_of(fit)) is None:
        return _worked_out(fit)
    shape = len(fit.quotes), len(join(fit.model, fit.model.parameters()))
    if (held := fit._response) and held.slopes.shape == shape and held.digest == _digest(inputs, held.slopes):
        return held.slopes
    entry = code_cache.entry_for((__name__, inputs, jax.enable_x64.value))
    if entry and (cached := code_cache.load(entry)) is not None:
        return cached
    response = _worked_out(fit)
    with contextlib.suppress(OSError):
        if entry:
            code_cache.store(entry, response)
    return response


def with_response(fit: Fit) -> Fit:
    """The fit, with its response for its file if that is quick to find. Pricing then compiles no Jacobian."""
    if fit.market.dividends is not None:
        return dataclasses.replace(fit, _response=with_response(driven_fit(fit))._response)
    if isinstance(fit.model, Leveraged):
        return dataclasses.replace(fit, _response=with_response(_under_leverage(fit))._response)
    inputs = _inputs_of(fit)
    if inputs is None or len(join(fit.model, fit.model.parameters())) > _MOST_STORED_PARAMETERS:
        return fit
    try:
        response = _worked_out(fit)
    except ValueError:  # whoever asks for quote risk is told why there is none
        return fit
    slopes = fit_format.rounded(response, _DIGITS)
    return dataclasses.replace(fit, _response=fit_format.Response(slopes, _digest(inputs, slopes)))


def _under_leverage(fit: Fit) -> Fit:
    return dataclasses.replace(fit, model=without_leverage(fit.model))


@without_mesh
def _of_its_local_vol(fit: Fit) -> np.ndarray:
    if fit.local_vol is None:
        raise ValueError("the fit holds no local vol; quote risk needs one that calibrate made")
    return local_vol_response(fit.local_vol, fit.quotes, settings_for(fit.quotes, None, None))


def _inputs_of(fit: Fit) -> bytes | None:
    """A hash of all that the response depends on, or None for a fit that no file can hold."""
    try:
        described = json.dumps(fit_format.objective_of(fit), sort_keys=True).encode()
    except ValueError:
        return None
    quotes = fit.quotes[list(COLUMNS[1:])].to_numpy("<f8")
    return hashlib.sha256(_METHOD + described + np.nan_to_num(quotes, nan=-1).tobytes()).digest()


def _digest(inputs: bytes, slopes: np.ndarray) -> str:
    return hashlib.sha256(inputs + (slopes + 0.0).astype("<f8").tobytes()).hexdigest()


@without_mesh
def _worked_out(fit: Fit) -> np.ndarray:
    if fit.quotes.empty:
        raise ValueError("the fit holds no quotes; quote risk needs one that calibrate made")
    if isinstance(fit.model, LocalVol):
        return local_vol_response(fit.model, fit.quotes, fit.settings)
    if not fit.model._has_transform:
        raise ValueError(f"quote risk needs Fourier prices, which {type(fit.model).__name__} does not have")
    if fit.settings.method is not None:
        raise ValueError(
            "the fit was made by simulation; quote risk needs a Fourier one, from calibrate(fit, chain)"
        )
    settings = fit.settings
    objective = Objective.of(
        FourierPricer.of(fit.quotes, settings.tolerance, fit.model), fit.model, fit.quotes, settings
    )
    box = objective.coordinates
    point = project(box.point(fit.model), box.lower, box.upper)
    at = evaluate(objective, point)
    if not is_minimum(objective, point, at):
        raise ValueError(
            "the fit's parameters do not minimise its loss, so its quote risk would be wrong; "
            "finish the calibration by starting again from this fit"
        )
    free = (box.lower < point) & (point < box.upper)
    hessian = _hessian(objective, point, at, free)
    if unidentified(objective, point, at).any() or (np.linalg.eigvalsh(hessian) <= 0).any():
        raise ValueError(
            "the quotes do not identify the fit's parameters, so it has no derivative in them; "
            "calibrate with some parameters fixed, or with a pull"
        )
    errors, discount = objective.errors(at.vols)
    weights, weight_slopes = quote_weights(fit.quotes, settings.weights)
    jacobian = at.jacobian[:, free]
    scores = (weights * discount * errors)[:, None] * jacobian
    through_weights = weight_slopes[:, None] * (scores - weights[:, None] * scores.sum(axis=0))
    mixed = through_weights - (weights * discount**3)[:, None] * jacobian
    return -mixed @ np.linalg.solve(hessian, box.slopes(point)[free])


def _hessian(objective: Objective, point: np.ndarray, at: Evaluation, free: np.ndarray) -> np.ndarray:
    """Central differences of the exact gradient, which need only the code that calibration compiled."""
    step = 1e-5 if jax.enable_x64.value else 1e-2

    def gradient(shift: np.ndarray) -> np.ndarray:
        near = evaluate(objective, point + shift)
        # Each hinge stays on or off as it is at the minimum, however small its margin.
        levels, slopes = near.hinges[:, 0], near.hinges[:, 1:]
        return (near.grad + (levels * (at.hinges[:, 0] > 0) - np.maximum(levels, 0)) @ slopes)[free]

    rows = [gradient(shift) - gradient(-shift) for shift in step * np.eye(len(point))[free]]
    differences = np.reshape(rows, (len(rows), len(rows)))
    return (differences + differences.T) / (4 * step)
