import os
from pathlib import Path

import hypothesis
import pytest

import jheston as jh

jh.configure(devices=2)

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=50, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def chains():
    """The folder of real SPX quote files, which are not ours to ship."""
    folder = os.environ.get("JHESTON_CHAINS")
    if not folder:
        pytest.skip("JHESTON_CHAINS does not name the folder of real SPX quote files")
    return Path(folder)
