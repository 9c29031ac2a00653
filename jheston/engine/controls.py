"""Control variates: quantities of known mean that move with the payoff."""

from collections.abc import Sequence

from jheston.contracts.base import Contract
from jheston.engine.deterministic_variance import DeterministicVariance, SecondOrderStep
from jheston.engine.plan import Simulation
from jheston.models.base import Model

# These walk an asset of their own. "asset" is the discounted asset on the contract's last date, which every
# payoff comes with (van Haastrecht and Pelsser, 2010, section 5.1.1).
WALKED_CONTROLS = {"deterministic-variance": DeterministicVariance(), "second-order": SecondOrderStep()}
CONTROLS: tuple[str, ...] = ("asset", *WALKED_CONTROLS)


def check_control(
    name: str | None, simulation: Simulation, model: Model, contracts: Sequence[Contract]
) -> None:
    """Raise ``ValueError`` where the control's mean is not known."""
    if name in WALKED_CONTROLS:
        WALKED_CONTROLS[name].check(simulation, model, contracts)
    elif name and not simulation.scheme._martingale:
        raise ValueError(
            "control is 'asset', but this scheme's asset is not an exact martingale, so its mean is "
            "not known; use QE, NCI, Euler or InverseGaussian"
        )
