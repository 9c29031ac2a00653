from pathlib import Path

import numpy as np
import pytest

import jheston as jh
from tests.quotes import american, downloads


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


def test_exercise_and_dividends(chain_of, run):
    true = american.chain(0.05, cash=((40, 0.8),), days=(14, 49, 105), strikes=9)
    content = american.quoted(true).assign(root="SPY").to_csv(index=False).encode()
    chain = chain_of(content, "--dividends 2024-04-10=0.8 --dividends 0.5=0.9")
    np.testing.assert_allclose(chain.market.dividends.amounts, [0.8, 0.9])
    assert american.errors(chain, true)[0] < 0.03
    assert american.errors(chain_of(content, "--exercise european"), true)[0] > 0.3
    for flags in ("--dividends 0.8", "--dividends 2024-04-10=much", "--dividends soon=1", "--exercise asian"):
        result = run("calibrate", "quotes.dat", *flags.split())
        assert (result.exit_code, flags.split()[0][2:] in result.stderr) == (2, True)
