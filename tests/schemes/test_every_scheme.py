"""Every exported scheme, in every form, is held to what it declares.

Compilation dominates, so a form has two programs, which all parameter cases share: ``per_path`` drives
the engine on one block, and ``replicated`` is the public price and its gradient under jit and vmap.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import jheston as jh
from jheston.dynamics import Step
from jheston.engine.pay import pay, weighted
from jheston.engine.plan import Problem, Simulation, rows_of
from jheston.engine.soundness import sound_greeks
from jheston.engine.traced import tables_of, walk_legs
from jheston.models.base import scheme_for
from jheston.noise.pseudo_random import PseudoRandom, seed_of
from jheston.noise.source import Draws
from jheston.schemes.base import Scheme
from tests.schemes.walking import assert_mean, quick_jit

MILD = {
    "heston": jh.Heston(v0=0.06, kappa=2.0, theta=0.04, sigma=0.35, rho=-0.7),
    "rough": jh.RoughHeston(v0=0.06, kappa=2.0, theta=0.04, sigma=0.15, rho=-0.7, hurst=0.2),
}
WILD = {
    "heston": jh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1.0, rho=-0.9),
    "rough": jh.RoughHeston(v0=0.04, kappa=0.3, theta=0.04, sigma=0.4, rho=-0.7, hurst=0.1),
}
MARKET = jh.Market(spot=100.0, rate=0.03, dividend=0.01)
WINGS = (jh.Put(strike=[65.0, 85.0], expiry=1.0), jh.Call(strike=[100.0, 115.0, 130.0], expiry=1.0))
CALL = jh.Call(strike=100.0, expiry=1.0)
REPLICATES = 16
KEYS = jax.random.split(jax.random.key(1), REPLICATES)

# By least order: steps, paths, and the bias allowed in a vol and, relatively, in a moment or a Greek.
PLANS = {
    0: (64, 2**16, 3e-3, 0.03),
    0.5: (64, 2**17, 2e-3, 0.02),
    1: (64, 2**17, 2e-3, 0.02),
    2: (8, 2**17, 5e-4, 0.006),
    3: (4, 2**17, 1e-4, 0.002),
    4: (2, 2**17, 1e-4, 0.002),
    math.inf: (2, 2**16, 0.0, 0.0),
}


class Form(NamedTuple):
    family: str
    public: Scheme
    scheme: Scheme
    steps: int
    paths: int
    vol_bias: float
    bias: float

    @property
    def method(self):
        paths = self.paths // REPLICATES
        # One device, because sharding is slow to differentiate and has tests of its own.
        mesh = jax.sharding.Mesh(jax.devices()[:1], ("paths",))
        return jh.MonteCarlo(
            paths=paths, steps=self.steps, scheme=self.public, block_size=paths // 32, mesh=mesh, bias=False
        )


def forms():
    for name in jh.schemes.__all__:
        public = getattr(jh.schemes, name)()
        families = [family for family in MILD if isinstance(MILD[family], public.models)]
        assert families, f"{name} needs a model here"
        for family in families:
            scheme = scheme_for(MILD[family], public)
            plan = PLANS[max(order for order in PLANS if order <= scheme.weak_order)]
            yield pytest.param(Form(family, public, scheme, *plan), id=f"{name}-{family}")


FORMS = list(forms())
every_form = pytest.mark.parametrize("form", FORMS)


def forms_with(condition):
    return pytest.mark.parametrize("form", [each for each in FORMS if condition(each.values[0])])


@functools.cache
def per_path(form, model):
    simulation = Simulation.plan(form.scheme, WINGS, form.steps, smooth=True)
    numbers = np.arange(form.paths, dtype=np.uint32)
    return jax.device_get(_per_path(simulation, model, numbers))


@quick_jit
def _per_path(simulation, model, numbers):
    source = PseudoRandom(seed_of(KEYS[0], "this test"), numbers)
    tables, rows = (
        tables_of(simulation, Problem(model, WINGS, MARKET)),
        rows_of(simulation, simulation.grid, WINGS),
    )
    ((walked, _),) = walk_legs(simulation, 0, model, WINGS, tables, source)
    payoffs = [pay(simulation, walked, *each, MARKET, source) for each in zip(WINGS, rows, strict=True)]
    return {
        "wings": jnp.concatenate([weighted(payoff.value, payoff.score, numbers >= 0) for payoff in payoffs]),
        "asset": payoffs[0].asset,
        "variance": walked.spot_variance[-1],
        "integrated": walked.moves.integrated_variance[-1],
    }


@functools.cache
def replicated(form, model):
    """Prices on each key, and where the form has them their derivatives in the model and the expiry."""
    models = jax.tree.map(lambda leaf: np.full(REPLICATES, leaf), model)
    return jax.device_get(_replicated(form.method, form.scheme.derivative_order > 0, models))


@functools.partial(quick_jit, static_argnums=(0, 1))
def _replicated(method, with_gradient, models):
    def price(model, expiry, key):
        return jh.price(model, CALL.replace(expiry=expiry), MARKET, method, key=key).value

    work = jax.value_and_grad(price, (0, 1)) if with_gradient else lambda *inputs: (price(*inputs), None)
    return jax.vmap(work, (0, None, 0))(models, 1.0, KEYS)


@functools.cache
def fourier_smile(model):
    prices = [jh.price(model, wing, MARKET).value for wing in WINGS]
    vols = np.concatenate([jh.implied_vol(*pair, MARKET) for pair in zip(prices, WINGS, strict=True)])
    moneyness = np.log(100 * math.exp(0.02) / np.concatenate([wing.strike for wing in WINGS]))
    return np.concatenate(prices), 100 * math.exp(-0.01) * stats.norm.pdf(moneyness / vols + vols / 2)


def assert_smile(form, model, vol_bias):
    exact, vegas = fourier_smile(model)
    assert_mean(per_path(form, model)["wings"], exact, vol_bias * vegas)


def refuses(form, model):
    """Whether the form declares the model out of its range, in which case pricing must say so."""
    if all(np.all(rule.holds) for rule in form.scheme.rules_for(model, 1 / form.steps)):
        return False
    with pytest.raises(ValueError, match=f"{type(form.public).__name__}: .* is .*; it must be"):
        jh.price(model, CALL, MARKET, form.method, key=KEYS[0])
    return True


def mittag_leffler(alpha, beta, x):
    orders = np.arange(60)
    return ((-np.asarray(x)[..., None]) ** orders * special.rgamma(alpha * orders + beta)).sum(-1)


@every_form
def test_the_variance_has_the_right_moments(form):
    model = MILD[form.family]
    alpha, kappa, gap = getattr(model, "hurst", 0.5) + 0.5, model.kappa, model.v0 - model.theta
    paths = per_path(form, model)

    def expected(time):
        return model.theta + gap * mittag_leffler(alpha, 1, kappa * time**alpha)

    total = model.theta + gap * mittag_leffler(alpha, 2, kappa)
    assert_mean(paths["variance"], expected(1.0), form.bias / 2 * expected(1.0))
    assert_mean(paths["integrated"], total, form.bias / 2 * total)
    assert paths["variance"].min() >= 0
    if form.family == "heston":
        spread = (
            model.sigma**2 * integrate.quad(lambda t: expected(1 - t) * math.exp(-2 * kappa * t), 0, 1)[0]
        )
        assert_mean((paths["variance"] - expected(1.0)) ** 2, spread, 2 * form.bias * spread)


@every_form
def test_the_asset_is_a_martingale(form):
    exact = form.scheme._martingale
    assert_mean(per_path(form, MILD[form.family])["asset"], 1, 0 if exact else form.bias / 20)
    if exact:
        # Steps that are far too long for the model, where only an exact martingale survives.
        coarse = WILD[form.family].replace(v0=0.3, kappa=3.0, theta=0.3, sigma=1.8)
        if not refuses(form, coarse):
            assert_mean(per_path(form, coarse)["asset"], 1)


@every_form
def test_both_wings_of_the_smile(form):
    assert_smile(form, MILD[form.family], form.vol_bias)


@every_form
def test_far_from_fellers_condition(form):
    model = WILD[form.family]
    if refuses(form, model):
        return
    paths = per_path(form, model)
    assert all(np.isfinite(values).all() for values in paths.values())
    assert paths["variance"].min() >= 0
    # Schemes that only floor or freeze the square root lose their order here, and refuse derivatives.
    if form.scheme.weak_order > 1 or form.scheme.derivative_order > 1:
        assert_smile(form, model, 3e-3 if form.scheme.smoothable else 1.5e-2)


@every_form
@pytest.mark.parametrize("sigma", [1e-4, 1e-9, 0.0])
def test_a_tiny_sigma(form, sigma):
    model = MILD[form.family].replace(sigma=sigma)
    if not refuses(form, model):
        assert_smile(form, model, form.vol_bias)


@every_form
def test_jit_vmap_and_small_blocks_give_the_price_of_one_block(form):
    model = MILD[form.family]
    prices = replicated(form, model)[0]
    assert prices[0] == pytest.approx(per_path(form, model)["wings"][2, : form.method.paths].mean(), rel=1e-7)
    assert len(set(prices)) == REPLICATES


@functools.cache
def fourier_gradient(model):
    """By central differences, which need no further compilation."""
    inputs, structure = jax.tree.flatten((model, 1.0))

    def price(inputs):
        model, expiry = jax.tree.unflatten(structure, inputs.tolist())
        return float(jh.price(model, CALL.replace(expiry=expiry), MARKET).value)

    return (
        np.array([price(inputs + bump) - price(inputs - bump) for bump in 1e-3 * np.eye(len(inputs))]) / 2e-3
    )


def assert_gradient(form, model, bias, precision):
    # As changes in the price for a relative change in each input, so that they share a scale.
    sizes = np.abs(jax.tree.leaves((model, 1.0)))
    exact = sizes * fourier_gradient(model)
    found = sizes[:, None] * np.array(jax.tree.leaves(replicated(form, model)[1]))
    assert_mean(found, exact, bias * (abs(exact) + 0.2), errors=5.0)
    assert found.std(-1).max() / math.sqrt(REPLICATES) < precision


def assert_no_gradient(form, model):
    with pytest.raises(ValueError, match="derivatives"):
        jax.grad(lambda m: jh.price(m, CALL, MARKET, form.method, key=KEYS[0]).value)(model)
    simulation = form.method._plan(Problem(model, (CALL,), MARKET))[0]
    (refusals,) = sound_greeks(simulation, model, [CALL], 1).refusals
    assert {name for each in refusals if each.reason for name in each.inputs} == {*model.parameters(), "time"}


@every_form
def test_the_gradient_is_fouriers_or_is_refused(form):
    model = MILD[form.family]
    if form.scheme.derivative_order == 0:
        assert_no_gradient(form, model)
    else:
        assert_gradient(form, model, 2 * form.bias, precision=0.3)


@forms_with(lambda form: form.scheme.derivative_order > 0)
def test_the_gradient_far_from_fellers_condition(form):
    model = WILD[form.family]
    if refuses(form, model):
        assert np.isnan(replicated(form, model)[0]).all()
    elif all(np.all(rule.holds) for rule in form.scheme.derivative_rules(model, 1.0)):
        assert_gradient(form, model, 0.05, precision=0.3)
    else:
        assert_no_gradient(form, model)
        assert np.isnan(jax.tree.leaves(replicated(form, model)[1])).all()


@pytest.mark.parametrize("name", ["QE", "NCI", "InverseGaussian"])
def test_these_have_derivatives_far_from_fellers_condition(name):
    scheme = getattr(jh.schemes, name)()
    assert scheme.derivative_order > 0
    assert all(rule.holds for rule in scheme.derivative_rules(WILD["heston"], 1.0))


STEEP = jh.Heston(v0=0.6, kappa=3.0, theta=0.2, sigma=0.6, rho=-0.7)
# (w, λ) in E exp(w·ln(S/F) + λV)
LOADS = np.array([(-2.0, 0.0), (3.0, 0.0), (0.0, -3.0), (2.0, -2.0), (-2.0, -2.0)])


@quick_jit
def one_step_transforms(scheme, length, uniforms):
    nodes = jnp.stack([0.0, length])
    coefficients = jax.tree.map(lambda leaf: leaf[0], scheme.coefficients(STEEP, nodes))
    step = Step(jnp.array(0), nodes[0], length, coefficients, scheme.tables(STEEP, nodes))
    start = scheme.start(STEEP, nodes, uniforms.shape[1])
    state, move = scheme.step(STEEP, start, step, Draws.from_uniforms(uniforms))
    w, load = LOADS.T[..., None]
    own = 0 if move.variance is None else w**2 * move.variance / 2
    return jnp.exp(w * move.drift + own + load * scheme.spot_variance(STEEP, state)).mean(-1)


def exact_transforms(length):
    m, (w, load) = STEEP, LOADS.T

    def riccati(_, y):
        b = y[: len(w)]
        slope = w * (w - 1) / 2 + (m.rho * m.sigma * w - m.kappa) * b + (m.sigma * b) ** 2 / 2
        return np.concatenate([slope, m.kappa * m.theta * b])

    end = integrate.solve_ivp(riccati, (0, length), [*load, *0 * load], rtol=1e-11, atol=1e-13).y[:, -1]
    return np.exp(m.v0 * end[: len(w)] + end[len(w) :])


# Higher orders, whose errors this rule's noise would hide, and rough ones are in test_orders.py.
@forms_with(lambda form: form.family == "heston" and form.scheme.weak_order <= 2)
def test_one_steps_error_has_the_declared_order_plus_one(form):
    sobol = stats.qmc.Sobol(form.scheme.draws(STEEP), rng=0).random(2**18).T + 2.0**-31
    errors = [
        np.linalg.norm(one_step_transforms(form.scheme, length, sobol) - exact_transforms(length))
        for length in (1 / 16, 1 / 32)
    ]
    assert math.log2(errors[0] / errors[1]) - 1 == pytest.approx(form.scheme.weak_order, abs=0.3)
