"""A price's derivatives in what a leverage was calibrated from: the model under it, and the local vol.

The pricing paths fall into groups. Each group's derivatives in the leverage go back, by reverse autodiff,
through a small calibration on particles of its own. So the groups' spread holds the noise of both.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from jheston.calibration.coordinates import join
from jheston.calibration.fit import Fit
from jheston.calibration.leverage_fit import leverage_knots, targets_on
from jheston.calibration.particles import BLOCK, Knots, Points, Targets, leverage_rows
from jheston.calibration.risk import Position
from jheston.compiling import ONE_KERNEL, stage
from jheston.engine.layout import default_mesh, map_over_devices
from jheston.engine.noise import Scrambled, independent
from jheston.methods.sampling import Sampling
from jheston.models.base import Model
from jheston.models.leveraged import Leveraged, mixed
from jheston.noise.pseudo_random import seed_of
from jheston.numerics.vol_table import VolTable
from jheston.record import Real
from jheston.waiting import waiting

_GROUPS, _PARTICLES = 16, 2**14
_TABLES = ("values", "coarse_values")
# In ln L, on average over the particles: how far a small calibration may be from the fit's.
_MOST_APART = 0.05
_NOT_CALIBRATED = (
    "the fit's leverage is not the one that its model and local vol give, so its quote risk would be wrong; "
    "calibrate again"
)


class _WithTables(Leveraged):
    """The same model, whose Greeks take in the leverage."""

    _tables: ClassVar[tuple[str, ...]] = _TABLES

    def parameters(self) -> dict[str, Real]:
        return super().parameters() | {name: getattr(self.leverage, name) for name in _TABLES}

    def with_parameters(self, parameters: dict[str, Real]) -> Self:
        tables = {name: value for name, value in parameters.items() if name in _TABLES}
        moved = super().with_parameters({n: value for n, value in parameters.items() if n not in _TABLES})
        return moved._unchecked(leverage=self.leverage._unchecked(**tables))


def slopes_by_group(fit: Fit, positions: Sequence[Position], key: Any) -> np.ndarray:
    """Independent estimates, a row each: the model's parameters, and then the local vols."""
    model, local_vol, knots = fit.model, fit.local_vol, leverage_knots(fit.quotes)
    assert isinstance(model, Leveraged) and local_vol is not None
    places, nodes = model.leverage.log_moneyness, model._own_nodes
    if nodes is None or places.shape != knots.places.shape or not np.allclose(places, knots.places):
        raise ValueError(_NOT_CALIBRATED)
    slopes = _held_slopes(fit, positions, key)
    seed = independent(Scrambled(seed=np.asarray(seed_of(key, "quote_risk"))), 2**16).seed
    with jax.enable_x64(True), waiting("the risk to the quotes, through the leverage"):
        table = local_vol._table().padded()
        inputs = (
            model,
            nodes,
            jax.device_get(targets_on(table, nodes, places)),
            knots,
            Points.over(nodes, seed),
        )
        work = [(*inputs, getattr(model.leverage, name), slopes[name]) for name in _TABLES]
        programs = [
            _pulled_back.program(*each, stride=stride, mesh=default_mesh())
            for stride, each in enumerate(work, 1)
        ]
        found = [jax.device_get(program(*each)) for program, each in zip(programs, work, strict=True)]
        by_parameter, by_target, apart = jax.tree.map(np.add, *found)
        if not apart.mean() < 2 * _MOST_APART:
            raise ValueError(_NOT_CALIBRATED)
        by_vol = np.asarray(_in_local_vols(table, nodes, places, by_target))[:, : len(local_vol.times)]
    return np.array(
        [
            np.append(
                join(model, {name: (slopes[name] + each)[group] for name, each in by_parameter.items()}), vols
            )
            for group, vols in enumerate(by_vol)
        ]
    )


def _held_slopes(fit: Fit, positions: Sequence[Position], key: Any) -> dict[str, np.ndarray]:
    """By parameter and table, each group's derivatives with all else held. A refused one counts as 0."""
    model = _WithTables(**vars(fit.model))
    slopes = {name: np.zeros((_GROUPS, *np.shape(value))) for name, value in model.parameters().items()}
    for amount, contract, method in positions:
        if not isinstance(method, Sampling):
            raise ValueError("quote risk under Leveraged needs MonteCarlo or QuasiMonteCarlo")
        (found,) = method._unchecked(bias=False).compute_greeks(model, (contract,), fit.market, key, 1)
        assert found._model_noise is not None
        for name, each in found.model.items():
            slopes[name] += amount * (np.asarray(each.value) + _grouped(np.asarray(found._model_noise[name])))
    return slopes


def _grouped(deviations: np.ndarray) -> np.ndarray:
    """Each group's mean less that of all, from batches' deviations whose squares add up to the variance."""
    batches = len(deviations)
    if batches < _GROUPS:
        raise ValueError(
            f"quote risk under Leveraged needs at least {_GROUPS} scramblings, and as many paths"
        )
    sums = np.array([deviations[group::_GROUPS].sum(0) for group in range(_GROUPS)])
    return (sums - sums.mean(0)) * _GROUPS * np.sqrt(1 - 1 / batches)


@stage("the leverage's derivatives", ONE_KERNEL)
def _pulled_back(*inputs: Any, stride: int, mesh: Mesh) -> tuple[dict[str, jax.Array], Targets, jax.Array]:
    """Each group's slopes in the parameters and the targets, and how far its leverage is from the fit's."""

    def group(inputs: tuple[Leveraged, Real, Targets, Knots, Points, Real, Real], number: jax.Array) -> Any:
        model, nodes, targets, knots, points, fitted, slopes = inputs

        def logs(parameters: dict[str, Real], targets: Targets) -> tuple[jax.Array, jax.Array]:
            under: Model = mixed(model.model.with_parameters(parameters), model.mixing)
            blocks = jnp.arange(_PARTICLES // BLOCK)
            rows, shares = leverage_rows(under, nodes, targets, knots, points, number, blocks, stride)
            return jnp.log(rows), shares

        found, pull_back, shares = jax.vjp(logs, model.parameters(), targets, has_aux=True)
        return *pull_back(slopes[number] * fitted), (shares * abs(found - jnp.log(fitted))).sum(1).mean()

    return map_over_devices(group, inputs, _GROUPS, mesh)


@stage("the local vol's derivatives")
def _in_local_vols(table: VolTable, nodes: jax.Array, places: jax.Array, slopes: Targets) -> jax.Array:
    pull_back = jax.vjp(lambda vols: targets_on(table._replace(vols=vols), nodes, places), table.vols)[1]
    return jax.lax.map(pull_back, slopes)[0]
