"""NCI and its relatives through the public interface: the paper's figures, derivatives and refusals."""

import jax
import numpy as np
import pytest

import jheston as jh
from benchmarks.van_haastrecht_pelsser import CASES, STRIKES, Bias, Z, published
from jheston.schemes import NCI, NCIQE, QE, BroadieKaya, DriftInterpolation, GammaExpansion, Smith
from tests.reference import COMPUTED
from tests.schemes.walking import assert_mean, quick_jit

KEY = jax.random.key(0)
MODEL, MARKET, CALL = CASES["I"].model, jh.Market(spot=1.0, rate=0.0), jh.Call(strike=1.0, expiry=1.0)


@pytest.mark.parametrize(
    ("label", "per_year", "exact"), [("I", 1, (13.085, 0.296, 44.330)), ("II", 2, (35.000, 20.697, 56.581))]
)
def test_part_of_tables_3_and_4(label, per_year, exact):
    case, theirs = CASES[label], published()
    method = jh.MonteCarlo(
        bias=False, paths=10**6, steps=10, scheme=NCI(), conditional=False, control="asset"
    )
    estimate = jh.price(case.model, case.calls, case.market, method, key=KEY)
    biases = map(Bias, np.array(exact) - estimate.value, Z * estimate.error)
    for strike, ours in zip(STRIKES, biases, strict=True):
        assert ours.distance(theirs[label, strike, per_year, "NCI-M"]) < 1.2
        assert ours.width == pytest.approx(theirs[label, strike, per_year, "NCI-M"].width, rel=0.12)


@quick_jit
def nci_gradients(model, is_digital):
    method = jh.MonteCarlo(paths=2**14, steps=32, scheme=NCI())

    def price(model, key):
        call, digital = jh.price(
            model, [CALL, jh.DigitalCall(strike=1.0, expiry=1.0)], MARKET, method, key=key
        )
        return is_digital * digital.value + (1 - is_digital) * call.value

    return jax.lax.map(lambda key: jax.grad(price)(model, key), jax.random.split(KEY, 16)).parameters()


@pytest.mark.parametrize("case", [c for c in COMPUTED["sensitivities"] if c["params"]["hurst"] == 0.5])
def test_ncis_derivatives_are_fouriers(case):
    model = jh.Heston(**{name: value for name, value in case["params"].items() if name != "hurst"})
    gradients = nci_gradients(model, float(case["contract"] == "digital call"))
    for name, exact in case["derivatives"].items():
        assert_mean(gradients[name], exact, 0.02 * abs(exact))
        assert np.std(gradients[name]) / 4 < 0.1 * abs(exact)


def priced(scheme, model, call=CALL):
    return jh.price(model, call, MARKET, jh.MonteCarlo(paths=64, steps=1, scheme=scheme), key=KEY).value


@pytest.mark.parametrize("scheme", [NCI(), NCIQE(), DriftInterpolation()])
def test_a_missing_martingale_correction_is_refused(scheme):
    with pytest.raises(ValueError, match=r"rho is 0\.9.*martingale correction"):
        priced(scheme, MODEL.replace(kappa=2.0, rho=0.9), CALL.replace(expiry=5.0))


def test_other_unsound_prices_are_refused():
    with pytest.raises(ValueError, match=r"GammaExpansion: rho .* more steps or terms"):
        priced(GammaExpansion(terms=0), MODEL.replace(rho=0.5), CALL.replace(expiry=30.0))
    with pytest.raises(ValueError, match=r"Smith: sigma .* QE"):
        priced(Smith(), MODEL.replace(sigma=1e-5))
    with pytest.raises(ValueError, match=r"Smith: sigma .* match_mean=True"):
        priced(Smith(match_mean=False), MODEL.replace(v0=0.2, kappa=2.0, sigma=0.02))


@pytest.mark.parametrize("scheme", [NCI(), BroadieKaya(), GammaExpansion()])
@pytest.mark.parametrize(
    ("changes", "field"), [({"v0": 0.0}, "v0"), ({"theta": 0.0}, "theta"), ({"sigma": 1e-3}, "sigma")]
)
def test_derivatives_that_counts_cannot_give_are_refused(scheme, changes, field):
    def price(value):
        model = MODEL.replace(**{field: value})
        return jh.price(model, CALL, MARKET, jh.MonteCarlo(scheme=scheme), key=KEY).value

    with pytest.raises(ValueError, match=f"derivatives by .*{field} is"):
        jax.grad(price)(changes[field])


@pytest.mark.parametrize(
    ("kind", "field", "value"),
    [
        (NCI, "interpolation", "spline"),
        (NCI, "cells", 3),
        (NCIQE, "weights", (0.5, 0.6)),
        (GammaExpansion, "terms", -1),
        (GammaExpansion, "form", "bessel"),
        (Smith, "blend", 1.5),
    ],
)
def test_bad_options_are_named(kind, field, value):
    with pytest.raises(ValueError, match=f"{kind.__name__}: {field} is"):
        kind(**{field: value})


def test_options_that_lower_the_order_say_so():
    assert [kind(weights=(1, 0)).weak_order for kind in (QE, NCI)] == [1, 1]
    assert Smith(match_mean=False).weak_order == 1
