"""Results and references on disk, so that a run can resume or be split. Changed code makes them stale."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np

import jheston as jh
from benchmarks.sweep.comparison import Comparison
from benchmarks.sweep.kinds import Trade
from benchmarks.sweep.references import Known

_SWEEP, _LIBRARY = Path(__file__).parent, Path(jh.__file__).parent
_TRADE_SOURCES = (
    "fits.toml",
    "scenarios.py",
    "kinds.py",
    "term_kinds.py",
    "references.py",
    "squared_returns.py",
    "finite_differences.py",
)


class Store:
    """Two JSON Lines files in ``folder``. Each line is appended whole, so processes can share them."""

    def __init__(self, folder: Path, seed: int) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._results, self._references = folder / "results.jsonl", folder / "references.jsonl"
        self._trade_version = _digest(_SWEEP / name for name in _TRADE_SOURCES)
        sources = [_SWEEP / name for name in (*_TRADE_SOURCES, "families.py", "comparison.py")]
        self._version = f"{_digest([*sources, *sorted(_LIBRARY.rglob('*.py'))])}-{seed}"

    def results(self) -> dict[tuple[str, str], list[Comparison]]:
        """What this code and seed have given so far, by trade and method."""
        return {
            (line["trade"], line["method"]): [Comparison(**each) for each in line["comparisons"]]
            for line in _read(self._results)
            if line["version"] == self._version
        }

    def add(self, name: str, method: str, seconds: float, comparisons: list[Comparison]) -> None:
        line = {"version": self._version, "trade": name, "method": method, "seconds": round(seconds, 2)}
        _append(self._results, line | {"comparisons": [each._asdict() for each in comparisons]})

    def known(self, trade: Trade) -> Known:
        terms = repr(
            (trade.model, trade.market, {k: v for k, v in vars(trade.contract).items() if not callable(v)})
        )
        key = hashlib.sha256((self._trade_version + terms).encode()).hexdigest()[:16]
        for line in _read(self._references):
            if line["key"] == key:
                return {name: tuple(map(np.asarray, pair)) for name, pair in line["known"].items()}
        known = trade.known()
        _append(
            self._references,
            {"key": key, "known": {name: np.array(pair).tolist() for name, pair in known.items()}},
        )
        return known


def _digest(paths: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


def _read(path: Path) -> list[dict]:
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    return [json.loads(line) for line in lines if line.endswith("\n")]


def _append(path: Path, line: dict) -> None:
    with path.open("ab", buffering=0) as file:
        file.write(f"{json.dumps(line)}\n".encode())
