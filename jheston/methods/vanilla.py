"""The method that prices a model's calls, puts and digitals without simulation."""

from jheston.contracts.base import Contract
from jheston.contracts.european import European
from jheston.market import Market
from jheston.methods.forward_equation import ForwardEquation, checked_model
from jheston.methods.fourier.method import Fourier, has_fourier_price
from jheston.models.base import Model
from jheston.record import is_built_in

VanillaMethod = Fourier | ForwardEquation


def vanilla_method(model: Model, tolerance: float | None = None) -> VanillaMethod:
    return (ForwardEquation if model._has_forward_equation else Fourier)(tolerance=tolerance)


def has_vanilla_price(model: Model, contract: Contract, market: Market) -> bool:
    """Whether it is one of jheston's own vanillas, and ``vanilla_method`` would not refuse it."""
    if not model._has_forward_equation:
        return has_fourier_price(model, contract, market)
    try:
        checked_model(model, market)
    except ValueError:
        return False
    return isinstance(contract, European) and is_built_in(type(contract))
