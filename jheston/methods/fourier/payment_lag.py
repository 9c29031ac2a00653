"""When a payment after expiry only changes the discount factor, which is all that ``Fourier`` gives it.

A characteristic function is that under the forward measure of the expiry. With a random interest rate, the
measure of a later payment is another.
"""

from collections.abc import Iterator

from jheston.contracts.european import European
from jheston.models.base import Model
from jheston.models.jumps import Jumps
from jheston.numerics.derivatives import void_derivatives
from jheston.record import Real, Rule, concrete_if_known, enforce


def lag_rules(model: Model, contract: European) -> Iterator[Rule]:
    """What the contract's payment must meet for ``Fourier`` to price it under the model."""
    if _depends_on_measure(model, contract):
        expiry, payment = concrete_if_known(contract.expiry), concrete_if_known(contract.payment)
        allowed = (
            f"equal to expiry, as {type(model).__name__} has a random interest rate, or a factor that may be "
            "one; use MonteCarlo(paths=...) with a key"
        )
        yield Rule("payment", payment, (payment == expiry) | (expiry <= 0), allowed)


def check_lag(model: Model, contract: European) -> Real:
    """Raise for a lag that would be priced wrongly. Return whether there is none, where that is traced."""
    return enforce("Fourier", lag_rules(model, contract))


def guard_lag(model: Model, contract: European) -> European:
    """The contract, with NaN for the derivatives in its dates where they would open such a lag."""
    if not _depends_on_measure(model, contract):
        return contract
    return contract._unchecked(
        **void_derivatives({"expiry": contract.expiry, "payment": contract.payment}, False)
    )


def _depends_on_measure(model: Model, contract: European) -> bool:
    # Jumps are the only factor that is known to leave the rate alone.
    return contract.payment is not None and not all(isinstance(each, Jumps) for each in model.factors())
