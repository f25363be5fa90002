import shutil

import numpy as np
import pytest

from data.test_banks import FILES
from data.test_import_command import run as run
from dynclear_gym import Stressed, Trace
from dynclear_gym.data import load_scenario, read_banks


@pytest.fixture(autouse=True)
def files(tmp_path):
    shutil.copytree(FILES, tmp_path, dirs_exist_ok=True)


def test_the_sheets_are_saved_as_one_round(run):
    status, said, _ = run("import banks sheets.csv --exposures matrix.csv --rows borrowers")
    assert status == 0
    assert "South owes North 4\n" in said
    assert Trace.load("sheets.npz") == read_banks("sheets.csv", "exposures.csv")


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("--stress", {}),
        ("--horizon 1 --losses 0.1,0,0,0.2", {"horizon": 1, "losses": [0.1, 0, 0, 0.2]}),
        (
            "--p-crisis 0.9 --p-recovery 0.1 --severity 0.5 --noise 0.1",
            {"p_crisis": 0.9, "p_recovery": 0.1, "severity": 0.5, "noise": 0.1},
        ),
    ],
)
def test_a_stress_test_is_saved_with_its_settings(run, flags, keywords):
    assert run(f"import banks totals_only.csv --method min-density --seed 2 {flags}")[0] == 0
    banks = read_banks("totals_only.csv", method="min-density", seed=2)
    saved = load_scenario("totals_only.npz")
    assert saved.history == banks
    np.testing.assert_equal(saved.settings, Stressed(banks, **keywords).settings)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("sheets.csv --exposures matrix.csv", '--rows "borrowers" or --rows "lenders"'),
        ("sheets.csv --exposures two_currencies.csv", "--columns lender=... borrower=..."),
        ("totals_only.csv --losses 0.1 --severity 0.3", "leave out --severity"),
        ("totals_only.csv --losses 5", "losses must be between 0 and 1"),
    ],
)
def test_an_error_names_the_flag_and_saves_nothing(run, tmp_path, flags, message):
    status, _, error = run(f"import banks {flags}")
    assert status != 0
    assert message in error
    assert not list(tmp_path.glob("*.npz"))
