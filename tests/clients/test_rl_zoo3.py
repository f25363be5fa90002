import runpy
import sys
from pathlib import Path

import pytest

from bench.samples import CORE, DISCRETE
from dynclear_bench import compare

pytestmark = pytest.mark.clients
SETTINGS = Path(__file__).parents[2] / "examples" / "rl_zoo3.yml"


@pytest.mark.parametrize("env_id", [CORE, DISCRETE])
def test_zoo_trains_from_its_command_line_and_its_model_compares(
    env_id, tmp_path, monkeypatch, capsys
):
    from stable_baselines3 import PPO

    words = f"--algo ppo --env {env_id} --gym-packages dynclear_gym -n 320 --eval-freq 320"
    more = ["--env-kwargs", "n_nodes:8", "--conf-file", SETTINGS, "--num-threads", "1"]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["train", *words.split(), *map(str, more)])
    runpy.run_module("rl_zoo3.train", run_name="__main__")  # a new process would import for long
    assert "Episode length: 10.00" in capsys.readouterr().out
    model = PPO.load(next(tmp_path.glob("logs/ppo/*/DynClear*.zip")))
    assert model.num_timesteps == 320
    assert compare(env_id, [model], 2, env_kwargs={"n_nodes": 8}).summary()["return"].item() > 0
