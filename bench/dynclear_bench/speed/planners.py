"""What a step of several planners costs, beside the plain id's."""

from importlib.util import find_spec
from typing import Any

import gymnasium as gym

from dynclear_bench.speed.settings import cost_row
from dynclear_bench.speed.timing import Work, episodes, race
from dynclear_gym import parallel_env

_NAMES = "Rescue", "RescueDiscrete", "RescuePriority", "Netting", "Opaque", "CorePeriphery"
_EPISODES = 100


def planner_rows(repeats: int) -> list[dict[str, str]]:
    """Four planners under random actions, resets included. There are no rows without PettingZoo."""
    rows = []
    for name in _NAMES if find_spec("pettingzoo") else ():
        env_id = f"DynClear/{name}-v0"
        works = _episodes(parallel_env(env_id, 4)), episodes(gym.make(env_id), _EPISODES)
        rows.append(cost_row("four planners", f"{name}-v0", *race(*works, repeats)))
    return rows


def _episodes(env: Any) -> Work:
    space, names = env.action_space(env.possible_agents[0]), env.possible_agents
    space.seed(0)
    rounds = [{name: space.sample() for name in names} for _ in range(env.plain.rules.horizon)]

    def run(count: int = _EPISODES) -> None:
        for _ in range(count):
            env.reset()
            for actions in rounds:
                env.step(actions)

    run(1)  # compiles
    return Work(run, _EPISODES * len(rounds))
