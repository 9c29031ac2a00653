"""Control over derivatives: score terms for discrete draws, and refusal of those that would be wrong."""

import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name

from jheston.numerics.custom_derivative import custom_derivative
from jheston.record import Real
from jheston.results import AccuracyWarning

Tree = TypeVar("Tree")

_SAVED = "saved"


def saved_for_reverse(values: jax.Array) -> jax.Array:
    """The same values, which ``recomputed_in_reverse`` stores rather than works out again."""
    return checkpoint_name(values, _SAVED)


def recomputed_in_reverse(step: Callable[..., Tree]) -> Callable[..., Tree]:
    """A scan's step whose reverse pass stores only its inputs and what is saved, and takes it again."""
    return jax.checkpoint(
        step, prevent_cse=False, policy=jax.checkpoint_policies.save_only_these_names(_SAVED)
    )


@custom_derivative
def score(log_probability: jax.Array) -> jax.Array:
    """Zero, with the derivatives of its argument, which is not computed unless they are asked for.

    Multiplying a payoff by exp(score(ln p)), with p the probability of the outcome that was drawn,
    leaves its value alone and gives it the likelihood-ratio term of every order.
    """
    return jnp.zeros_like(log_probability)


score.defjvp(lambda primals, tangents: (score(primals[0]), tangents[0]))


def limit_derivatives(tree: Tree, order: int, refusal: str) -> Tree:
    """The same tree, but differentiating it more than ``order`` times raises ``ValueError(refusal)``."""

    @custom_derivative
    def identity(leaf: Real) -> Real:
        return leaf

    @identity.defjvp
    def _(primals: tuple[Real], tangents: tuple[Real]) -> tuple[Real, Real]:
        if order == 0:
            raise ValueError(refusal)
        return limit_derivatives(primals[0], order - 1, refusal), tangents[0]

    return _map_tracers(identity, tree)


def void_derivatives(tree: Tree, sound: Real) -> Tree:
    """The same tree, with NaN derivatives unless ``sound``: refusal where ``jit`` hides the reason."""
    if sound is True:
        return tree
    return _map_tracers(lambda leaf: _scale_tangent(leaf, jnp.where(sound, 1, jnp.nan)), tree)


def withhold_derivatives(tree: Tree, refusal: str) -> Tree:
    """The same tree, with NaN derivatives and a warning: refusal that spares the rest of a gradient."""

    @custom_derivative
    def identity(leaf: Real) -> Real:
        return leaf

    @identity.defjvp
    def _(primals: tuple[Real], tangents: tuple[Real]) -> tuple[Real, Real]:
        warnings.warn(f"a refused derivative is NaN: {refusal}", AccuracyWarning, stacklevel=2)
        return _scale_tangent(primals[0], jnp.nan), tangents[0] * jnp.nan

    return _map_tracers(identity, tree)


@custom_derivative
def _scale_tangent(leaf: jax.Array, factor: jax.Array) -> jax.Array:
    return leaf


_scale_tangent.defjvp(lambda primals, tangents: (_scale_tangent(*primals), tangents[0] * primals[1]))


def _map_tracers(function: Any, tree: Tree) -> Tree:
    return jax.tree.map(lambda leaf: function(leaf) if isinstance(leaf, jax.core.Tracer) else leaf, tree)
