"""Control variates: quantities of known mean that move with the payoff."""

from collections.abc import Sequence
from typing import Any, Protocol

import jax

from jheston.contracts.base import Contract
from jheston.engine.deterministic_variance import DeterministicVariance, SecondOrderStep
from jheston.engine.engine import Payoff, Simulation
from jheston.market import Market
from jheston.models.base import Model
from jheston.noise.source import Source
from jheston.record import Real


class Control(Protocol):
    """A control in the engine's two stages. Each result has mean zero, whatever the parameters."""

    def check(self, simulation: Simulation, model: Model, contracts: Sequence[Contract]) -> None:
        """Raise ``ValueError`` where the control's mean is not known."""

    def walk(
        self,
        simulation: Simulation,
        model: Model,
        contracts: Sequence[Contract],
        source: Source,
        elapsed: Real,
    ) -> Any:
        """Whatever depends on the model."""

    def pay(
        self,
        simulation: Simulation,
        walked: Any,
        payoffs: list[Payoff],
        contracts: Sequence[Contract],
        market: Market,
        source: Source,
    ) -> list[jax.Array]:
        """For each contract, the control less its mean."""


class AssetControl:
    """The discounted asset on the contract's last date (van Haastrecht and Pelsser, 2010, section 5.1.1)."""

    def check(self, simulation: Simulation, model: Model, contracts: Sequence[Contract]) -> None:
        if not simulation.scheme._martingale:
            raise ValueError(
                "control is 'asset', but this scheme's asset is not an exact martingale, so its mean is "
                "not known; use QE, NCI, Euler or InverseGaussian"
            )

    def walk(self, *_: Any) -> None:
        return None

    def pay(self, simulation: Simulation, walked: Any, payoffs: list[Payoff], *_: Any) -> list[jax.Array]:
        return [payoff.asset - 1 for payoff in payoffs]


CONTROLS: dict[str, Control] = {
    "asset": AssetControl(),
    "deterministic-variance": DeterministicVariance(),
    "second-order": SecondOrderStep(),
}
