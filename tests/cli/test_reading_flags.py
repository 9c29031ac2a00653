from pathlib import Path

import numpy as np
import pytest

import jheston as jh
from tests.quotes import downloads


@pytest.fixture
def chain_of(run, monkeypatch, stored):
    """The chain that a command line hands to the calibration."""
    chains = []

    def calibrate(model, chain, **keywords):
        chains.append(chain)
        return jh.load_fit(stored / "rough-curve-jumps.json")

    def chain_of(content, flags):
        Path("quotes.dat").write_bytes(content)
        result = run("calibrate", "quotes.dat", *flags.split())
        assert result.exit_code == 0, result.stderr
        return chains[-1]

    monkeypatch.setattr(jh, "calibrate", calibrate)
    return chain_of


def test_sheets_expiry_exchange_and_unit(chain_of):
    rows = downloads.omon_rows
    book = downloads.workbook(A=rows(downloads.CLOSING.head(52)), B=rows(downloads.JUNE), C=rows())
    chain = chain_of(book, "--sheet A --sheet B --expiry 2024-06-28 --exchange 24/7 --price-unit currency")
    assert (chain.option_count, chain.dropped["another expiry"]) == (78, 52)
    assert f"{chain.as_of:%H:%M}" == "03:00"


def test_conventions_of_vols_by_delta(chain_of):
    chain = chain_of(b"Tenor,25P,ATM\n1Y,11,10\n", "--delta-convention forward --atm-convention forward")
    np.testing.assert_allclose(np.log(chain.quotes.strike), [0.11**2 / 2 - 0.11 * 0.67449, 0], atol=1e-6)
