"""Conditions that keep the variance away from zero, where its square root has no derivative."""

from jheston.dynamics import RevertingVariance
from jheston.record import Real, Rule

# So that parameters chosen to lie on a boundary do, however they round.
_SLACK = 1 + 1e-6


def feller_rule(model: RevertingVariance, sigma: Real = None) -> Rule:
    """Feller's condition, without which the variance of a pathwise derivative explodes."""
    sigma = model.sigma if sigma is None else sigma
    allowed = "low enough for Feller's condition, σ² ≤ 2κθ; InverseGaussian has no such limit"
    return Rule("sigma", model.sigma, sigma**2 <= 2 * _SLACK * model.kappa * model.theta, allowed)


def has_one_dimension(model: RevertingVariance) -> Real:
    """Whether 4κθ/σ² ≥ 1, so that a squared normal and a non-negative drift make up a step."""
    return model.sigma**2 <= 4 * _SLACK * model.kappa * model.theta


def dimension_rule(model: RevertingVariance) -> Rule:
    allowed = "low enough that σ² ≤ 4κθ; NinomiyaVictoir, QE and InverseGaussian have no such limit"
    return Rule("sigma", model.sigma, has_one_dimension(model), allowed)
