from importlib import import_module

import pytest

RELEASED = {
    "aggregate": "interquartile_mean",
    "cli": "main make_parser",
    "comparison": "compare sweep",
    "fingerprint": "fingerprint",
    "hardware": "describe_hardware",
    "leaderboard": "write_leaderboard",
    "naming": "load_policy",
    "players": "Player make_players",
    "plots": "allocations budget_sweep cumulative_reward fairness learning_curves ratios",
    "progress": "progress_bar",
    "recording": "record_animation record_dataset",
    "report": "page",
    "results": "MEASURES PLOTS Results",
    "results_file": "encode read",
    "runner": "run_jobs",
    "suite": "FIRST_SEED run_suite",
    "tables": "Table of_results",
    "tasks": "Task make_env",
    "text": "one_line",
}


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_module_path_gives_todays_module_and_no_copy(name):
    module = import_module(f"dynclear_bench.{name}")
    assert module is import_module(module.__spec__.name)
    assert module is getattr(import_module("dynclear_bench"), name)
    assert set(RELEASED[name].split()) <= set(dir(module))
