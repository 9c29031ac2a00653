import pytest

import jheston as jh
from tests.calibration.surfaces import HESTON, synthetic


@pytest.fixture(scope="session")
def exact():
    return synthetic(HESTON)


@pytest.fixture(scope="session")
def noisy():
    return synthetic(HESTON, noise=0.004)


@pytest.fixture(scope="session")
def fit(noisy):
    return jh.calibrate(jh.Heston, noisy)
