import ast
import subprocess
import sys
from pathlib import Path

import pytest

import jheston as jh

PACKAGE = Path(jh.__file__).parent
# Each part imports only from itself and from those before it.
ORDER = [
    "limits", "naming", "record", "results", "waiting", "atomic", "private_folder", "xla", "configuration",
    "code_cache", "compiling", "numerics", "noise", "market", "dynamics", "contracts", "schemes", "models",
    "sensitivities", "engine", "exercise", "methods", "plausibility", "pricing", "extending", "quotes",
    "calibration", "books", "desk", "report", "plots", "cli", "__main__",
]  # fmt: skip
FILES = [path for path in sorted(PACKAGE.rglob("*.py")) if path != PACKAGE / "__init__.py"]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_each_folder_imports_only_from_those_above_it():
    for path in FILES:
        rank = ORDER.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        for name in imported(path):
            package, part, *_ = [*name.split("."), "cli"]  # the package as a whole is for the command line
            if package == "jheston" and part != "__version__":
                assert ORDER.index(part) <= rank, f"{path.relative_to(PACKAGE)} imports {name}"


def test_peers_are_not_imported_at_run_time():
    assert not [name for path in FILES for name in imported(path) if name.startswith(("QuantLib", "pyfeng"))]


def test_importing_and_pricing_change_no_setting_and_load_no_tables_or_plots():
    code = """
import os, sys, warnings
before = dict(os.environ)
import jheston as jh
assert dict(os.environ) == before
import jax
model, call, market = jh.BlackScholes(vol=0.2), jh.Call(strike=1, expiry=1), jh.Market(spot=1)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    for _ in range(2):
        jax.eval_shape(lambda: jh.price(model, call, market, jh.MonteCarlo(), key=jax.random.key(0)))
assert len(caught) == 1 and "configure()" in str(caught[0].message), caught
assert not jax.config.jax_enable_x64 and not {"pandas", "matplotlib"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("name", jh.__all__)
def test_every_public_name_resolves_and_is_documented(name):
    assert getattr(jh, name).__doc__
    assert name in dir(jh)


def test_turning_float64_on_late_gives_full_accuracy():
    code = """
import jheston as jh
inputs = jh.Heston(v0=0.04, kappa=4, theta=0.25, sigma=1, rho=-0.5), jh.Put(strike=80, expiry=1)
market = jh.Market(spot=100, rate=0.01, dividend=0.02)
jh.price(*inputs, market)
jh.configure()
assert abs(float(jh.price(*inputs, market).value) - 7.958878113256768) < 1e-9  # Lewis (2019)
"""
    assert subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=False).returncode == 0
