"""Format 1 of a saved fit, which docs/calibration.md describes. Keys may be added, never changed."""

import dataclasses
import datetime
import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jheston import limits
from jheston.calibration.coordinates import resolve_bounds
from jheston.calibration.settings import FitSettings
from jheston.calibration.targets import COLUMNS, check_quotes, quote_weights
from jheston.market import Curve, Dividends, Market
from jheston.models.base import Model
from jheston.models.catalogue import built_in_models
from jheston.models.forward_variance import ForwardVariance
from jheston.models.leveraged import Leverage, Leveraged, without_leverage
from jheston.models.local_vol import LocalVol
from jheston.record import Record, validate

FORMAT = 1

_NESTED: dict[str, type[Record]] = {
    "forward_variance": ForwardVariance,
    "rate": Curve,
    "dividend": Curve,
    "dividends": Dividends,
}
_KINDS = {dict: "an object", list: "a list", str: "text", bool: "true or false", float: "a number"}


class Response(NamedTuple):
    """∂(parameter)/∂(market vol), with a row per quote, and a hash of that and of what it came from."""

    slopes: np.ndarray
    digest: str


def encode(fit: Any) -> dict[str, Any]:
    dates = pd.to_datetime(fit.quotes["expiry"]).dt.strftime("%Y-%m-%d")
    expiries = [date if isinstance(date, str) else None for date in dates.tolist()]
    return {
        "format": FORMAT,
        "model": _name_of(type(fit.model)),
        "params": _plain(fit.model),
        "rmse": _plain(fit.rmse),
        "as_of": None if fit.as_of is None else fit.as_of.isoformat(),
        "market": _plain(fit.market),
        "converged": fit.converged,
        "active_bounds": dict(fit.active_bounds),
        "standard_errors": _plain(fit.standard_errors),
        "warnings": list(fit.warnings),
        "losses": _plain(fit.losses),
        "settings": _plain(vars(fit.settings)),
        "quotes": {"expiry": expiries} | {name: _plain(fit.quotes[name].to_numpy()) for name in COLUMNS[1:]},
        **({} if fit.local_vol is None else {"local_vol": _plain(fit.local_vol)}),
        **({} if fit.noise is None else {"noise": _plain(fit.noise)}),
    } | _encoded_response(fit._response)


def objective_of(fit: Any) -> list[Any]:
    """The model and the settings, in JSON's types."""
    return [_name_of(type(fit.model)), _plain(fit.model), _plain(vars(fit.settings))]


def rounded(values: np.ndarray, digits: int) -> np.ndarray:
    """To so many significant digits, where more would only lengthen the file."""
    return np.reshape([float(f"{each:.{digits}g}") for each in values.ravel().tolist()], values.shape)


def _encoded_response(response: Response | None) -> dict[str, Any]:
    if response is None:
        return {}
    return {"quote_response": {"digest": response.digest, "slopes": _plain(response.slopes.T)}}


def _decoded_response(content: Any) -> Response | None:
    """It only saves time, so one that is damaged is passed over."""
    try:
        return Response(np.array(content["slopes"], dtype=float).T, str(content["digest"]))
    except (TypeError, ValueError, KeyError, OverflowError):
        return None


def _name_of(kind: type[Model]) -> str:
    for name, built_in in built_in_models().items():
        if kind is built_in:
            return name
    # Opening a file must never import code that it names, and a parent class would give other prices.
    raise ValueError(
        f"a fit of {kind.__name__} cannot be saved, as a file can name only jheston's own models; "
        "keep fit.model.parameters() and fit.market, or pickle the fit"
    )


def _plain(value: Any) -> Any:
    """JSON's types, with null for a number that is not finite."""
    if isinstance(value, Leveraged):
        under = {"model": _name_of(type(value.model)), "params": _plain(value.model)}
        return under | {"mixing": _plain(value.mixing), "leverage": _plain(value.leverage)}
    if isinstance(value, Record):
        return {name: _plain(field) for name, field in vars(value).items() if field is not None}
    if isinstance(value, dict):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, tuple):
        return [_plain(entry) for entry in value]
    if value is None or isinstance(value, str):
        return value
    array = np.asarray(value, dtype=float)
    return np.where(np.isfinite(array), array, np.array(None)).tolist()


def decode(content: Any) -> dict[str, Any]:
    """The fields of a ``Fit``. Keys that this version does not know are passed over."""
    version = content.get("format") if isinstance(content, dict) else None
    if isinstance(version, float) and version.is_integer():  # some tools write every number with a point
        version = int(version)
    if type(version) is not int or version < 1:
        raise ValueError(f"format is {version!r:.40}; it must be {FORMAT}")
    if version > FORMAT:
        raise ValueError(
            f"format is {version}, newer than the {FORMAT} that this jheston reads; upgrade jheston"
        )
    _check_nesting(content)
    model = _model(content)
    if model._loadings() is not None:
        raise ValueError("params lists several assets; a fit is of one")
    quotes = _quotes(_read(content, "quotes", dict, {}))
    rmse = _read(content, "rmse", float, math.nan)
    if rmse < 0 or math.isinf(rmse):
        raise ValueError(f"rmse is {rmse}; it must be a finite number, at least 0")
    errors = _read(content, "standard_errors", dict, {})
    local_vol, noise = (_read(content, key, dict, None) for key in ("local_vol", "noise"))
    active = _read(content, "active_bounds", dict, {})
    if any(side not in ("lower", "upper") for side in active.values()):
        raise ValueError(f"active_bounds is {active!r:.80}; each entry must be 'lower' or 'upper'")
    return {
        "model": model,
        "market": _record(Market, _read(content, "market", dict), "market"),
        "rmse": rmse,
        "as_of": _moment(_read(content, "as_of", str, None), "as_of"),
        "quotes": quotes,
        "converged": _read(content, "converged", bool, False),
        "losses": _numbers(content, "losses"),
        "active_bounds": active,
        "standard_errors": {
            name: _numbers(errors, name) if isinstance(error, list) else _read(errors, name, float, math.nan)
            for name, error in errors.items()
        },
        "warnings": tuple(map(str, _read(content, "warnings", list, []))),
        "settings": _settings(_read(content, "settings", dict, {}), without_leverage(model), quotes),
        "local_vol": None if local_vol is None else _record(LocalVol, local_vol, "local_vol"),
        "noise": noise and {name: _read(noise, name, float, math.nan) for name in noise},
        "_response": _decoded_response(content.get("quote_response")),
    }


def _model(content: dict[str, Any]) -> Model:
    name, models = _read(content, "model", str).strip().lower(), built_in_models()
    if name not in models:
        raise ValueError(f"model is {name!r:.40}; it must be one of {', '.join(models)}")
    params = _read(content, "params", dict)
    if models[name] is Leveraged:
        leverage = _record(Leverage, _read(params, "leverage", dict), "leverage")
        params = {key: value for key, value in params.items() if key != "params"} | {
            "model": _model(params),
            "leverage": leverage,
        }
    return _record(models[name], params, "params")


def _check_nesting(content: Any, depth: int = 1) -> None:
    limits.NESTING.check("it has at least", depth)
    for entry in content.values() if isinstance(content, dict) else content:
        if isinstance(entry, dict | list):
            _check_nesting(entry, depth + 1)


def _read(content: dict[str, Any], key: str, kind: type, default: Any = dataclasses.MISSING) -> Any:
    value = content.get(key)
    if value is None and default is not dataclasses.MISSING:
        return default
    if kind is float and type(value) is int:
        return float(value)
    if not isinstance(value, kind):
        raise ValueError(
            f"{key} is {'missing' if value is None else repr(value):.40}; it must be {_KINDS[kind]}"
        )
    return value


def _numbers(content: dict[str, Any], key: str) -> np.ndarray:
    values = _read(content, key, list, [])
    if not set(map(type, values)) <= {int, float, type(None)}:
        raise ValueError(f"{key} is {values!r:.40}; it must be a list of numbers")
    return np.array(values, dtype=float)


def _moment(text: Any, key: str) -> datetime.datetime | None:
    try:
        return None if text is None else datetime.datetime.fromisoformat(text)
    except (TypeError, ValueError):
        raise ValueError(f"{key} is {text!r:.40}; it must be an ISO date, or null") from None


def _record(kind: Any, content: dict[str, Any], key: str) -> Any:
    fields = {field.name: field.default for field in dataclasses.fields(kind)}
    for name in content.keys() - fields.keys():
        raise ValueError(f"{key} has {name!r:.40}; it may have {', '.join(fields)}")
    for name, default in fields.items():
        if default is dataclasses.MISSING and name not in content:
            raise ValueError(f"{key} lacks {name}")
    nested = {
        name: _record(_NESTED[name], value, name)
        for name, value in content.items()
        if name in _NESTED and isinstance(value, dict)
    }
    record = kind(**content | nested)
    validate(record)
    return record


def _quotes(content: dict[str, Any]) -> pd.DataFrame:
    days = _read(content, "expiry", list, [])
    columns: dict[str, Any] = {name: _numbers(content, name) for name in COLUMNS[1:]}
    for name, column in columns.items():
        if len(column) != len(days):
            raise ValueError(f"quotes has {len(days)} of expiry and {len(column)} of {name}; they must match")
    expiry = pd.to_datetime(pd.Series([_moment(day, "expiry") for day in days], dtype=object))
    quotes = pd.DataFrame({"expiry": expiry.dt.as_unit("s")} | columns)
    check_quotes(quotes)
    return quotes


def _settings(content: dict[str, Any], model: Model, quotes: pd.DataFrame) -> FitSettings:
    fixed = tuple(_read(content, "fixed", list, []))
    if not all(isinstance(name, str) and name in model.parameters() for name in fixed):
        raise ValueError(f"fixed is {fixed!r:.80}; it must name parameters of the model")
    anchor = _read(content, "anchor", dict, None)
    if anchor is not None:
        anchor = _record(type(model), anchor, "anchor")
        shapes = [
            {name: np.shape(value) for name, value in each.parameters().items()} for each in (anchor, model)
        ]
        if shapes[0] != shapes[1]:
            raise ValueError("anchor differs in shape from params; it must have the same parameters")
    per_quote = isinstance(content.get("weights"), list)
    settings = FitSettings(
        fixed=fixed,
        bounds=resolve_bounds(model, fixed, _read(content, "bounds", dict, {})),
        weights=tuple(_numbers(content, "weights").tolist())
        if per_quote
        else _read(content, "weights", str, "equal"),
        robust=_read(content, "robust", float, None),
        smoothing=_read(content, "smoothing", float, 0.0),
        admissibility=_read(content, "admissibility", float, FitSettings.admissibility),
        pull=_read(content, "pull", float, 0.0),
        anchor=anchor,
        tolerance=_read(content, "tolerance", float, FitSettings.tolerance),
        method=_read(content, "method", str, None),
    )
    if len(quotes):
        quote_weights(quotes, settings.weights)
    return settings
