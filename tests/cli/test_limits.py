import json
import tomllib

import numpy as np
import pytest
from hypothesis import given, strategies as st

import jheston as jh
from jheston.books.toml_limits import check_toml

CALL = 'type = "call"\nexpiry = 0.5\nstrike = 5000\n'
ASIAN = 'type = "asian"\nstrike = 5000\nfixings = '
CASES = {
    "100,000 fixings": (ASIAN + str([n / 10_000 for n in range(1, 100_001)]), ""),
    "10,000,000 steps": (CALL, "--steps 10000000"),
    "1,000,000,000 steps": (CALL, "--steps 1000000000 --method quasi-monte-carlo"),
    "100,000,000 steps": (CALL, "--steps 100000000 --method sparse-grid --tolerance 1"),
    "level 1 would take 4,000,000 steps": (CALL, "--steps 1000000 --rmse 1"),
    "1e+20 steps": (CALL, f"--steps {10**20}"),
    "1e+14 path-steps": (CALL, "--steps 100000 --paths 1000000000"),
    "at most 4278190080": (CALL, f"--paths {10**20}"),
    "at least the limit of 1e-10": (CALL, "--rmse 1e-12"),
    "line 3 has at least 17 levels": (CALL.replace("5000", "[" * 40 + "5000" + "]" * 40), ""),
    "line 4 has 79,999 characters": (CALL + ".".join("a" * 40_000) + " = 1", ""),
    "line 1 has 159,999 characters": ("[" + ".".join(['"#"'] * 40_000) + "]", ""),
    "200,001 prices to simulate": (
        CALL.replace("5000", str([5e3] * 200_000).replace(".0, ", ",")),
        "--paths 64",
    ),
    "100,000,000 prices": (f'type = "call"\nexpiry = {[1] * 10_000}\nstrike = {[[5000]] * 10_000}', ""),
}


@pytest.mark.parametrize("message", CASES)
def test_input_past_a_limit_exits_2_and_names_it(message, run, stored, tmp_path):
    text, flags = CASES[message]
    (tmp_path / "contract.toml").write_text(text)
    result = run("price", "contract.toml", "--fit", stored / "heston.json", *flags.split())
    assert result.exit_code == 2 and message in result.stderr and len(result.stderr) < 250


@pytest.mark.parametrize("depth", [40, 500, 100_000])
@pytest.mark.parametrize("key", ["spot", "v0", "warnings"])
def test_a_deeply_nested_fit_is_refused(key, depth, stored, tmp_path):
    content = json.loads((stored / "heston.json").read_text())
    {"spot": content["market"], "v0": content["params"], "warnings": content}[key][key] = "here"
    (tmp_path / "fit.json").write_text(json.dumps(content).replace('"here"', "[" * depth + "1" + "]" * depth))
    with pytest.raises(ValueError, match=r"nesting|not valid JSON"):
        jh.load_fit(tmp_path / "fit.json")


@given(st.text("[]{}#=,.'\"\\a \n", max_size=25), st.sampled_from(["json", "'", "'''", "#"]))
def test_strings_and_comments_neither_count_as_nesting_nor_hide_it(text, style):
    literal = text.replace("'", "").replace("\n", "") + "[" * 20
    value = {"json": json.dumps(text + "[" * 20), "#": f"1 # {literal}'"}.get(style, style + literal + style)
    assert tomllib.loads(f"a = {value}\n")
    check_toml(f"a = {value}\nb = {np.ones([1] * 16).tolist()}")
    with pytest.raises(ValueError, match="line 2 has at least 17 levels"):
        check_toml(f"a = {value}\nb = {np.ones([1] * 17).tolist()}")


def test_a_level_typed_as_a_fraction_is_in_the_warnings(run, stored, tmp_path):
    (tmp_path / "contract.toml").write_text(CALL.replace("5000", "1.05"))
    result = run("price", "contract.toml", "--fit", stored / "heston.json", "--json")
    (warning,) = json.loads(result.stdout)["warnings"]
    assert result.exit_code == 0 and "strike 1.05 is implausibly far" in warning and warning in result.stderr
