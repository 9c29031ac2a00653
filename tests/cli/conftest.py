from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def stored():
    """Synthetic fits and contracts in format 1. They are never edited: every release must read them."""
    return Path(__file__).parent / "format1"
