"""One run of a user's method, or of one of `train`'s algorithms."""

import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dynclear_bench.learning.measured import BASELINES
from dynclear_bench.learning.protocol import LearningProtocol
from dynclear_bench.learning.runs_file import LearningRun
from dynclear_bench.learning.testing import returns_of
from dynclear_gym.model import checks

Method: TypeAlias = Callable[[str, int, int], Any]
Methods: TypeAlias = Mapping[str, Method | str] | Iterable[Method | str] | Method | str


class FailedRun(NamedTuple):
    """What went wrong, in one line that names the run, and where."""

    message: str
    traceback: str


def by_name(methods: Methods, observation: str) -> dict[str, Method]:
    """Each method as a function of the id, the seed and the steps."""
    if isinstance(methods, Mapping):
        pairs = [(str(name), method) for name, method in methods.items()]
    else:
        alone = isinstance(methods, str) or not isinstance(methods, Iterable)
        listed: Any = [methods] if alone else methods
        pairs = [(getattr(method, "__name__", str(method)), method) for method in listed]
    if not pairs:
        raise ValueError('methods is empty; give at least one, as in {"mine": my_method}')
    named: dict[str, Method] = {}
    for name, method in pairs:
        if name in named or name in BASELINES:
            raise ValueError(f"two rows would be called {name!r}; give the method another name")
        if isinstance(method, str):
            from dynclear_agents.training.settings import ALGORITHMS

            method = partial(_algorithm, checks.choice("a method", method, ALGORITHMS), observation)
        if not callable(method) or hasattr(method, "predict"):
            raise ValueError(
                f"method {name!r} must be a function of (env_id, seed, steps) that trains a "
                f"policy, or the name of an algorithm; got {method!r:.60}"
            )
        named[name] = method
    return named


def _algorithm(name: str, observation: str, env_id: str, seed: int, steps: int) -> Any:
    from dynclear_agents import train_in_stages

    keywords = {} if observation == "nodes" else {"observation": observation}
    stages = train_in_stages(env_id, name, steps=steps or 1, seed=seed, env_kwargs=keywords)
    return stages if steps else next(stages)[1]


def train_and_test(
    methods: Mapping[str, Method], protocol: LearningProtocol, key: tuple[str, str, int]
) -> LearningRun | FailedRun:
    """The run of one method on one id with one seed. It does not raise."""
    name, env_id, seed = key
    steps: list[int] = []
    returns: list[Any] = []
    stage = "in training"
    try:
        trained = methods[name](env_id, seed, protocol.steps)
        for pair in trained if isinstance(trained, Iterator) else [(protocol.steps, trained)]:
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise ValueError(f"a method must yield (steps so far, policy), not {pair!r:.60}")
            done, policy = checks.count("the steps so far", pair[0], max(steps, default=0)), pair[1]
            if done in steps:  # as when a method yields its last policy once more
                del steps[-1], returns[-1]
            stage = f"in its test after {done:,} steps"
            returns.append(returns_of(policy, env_id, protocol.episodes, protocol.observation))
            steps, stage = [*steps, done], "in training"
        if not steps:
            raise ValueError("the method yielded no policy")
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        message = f"method {name!r} failed on {env_id} with seed {seed}, {stage}: {cause}"
        return FailedRun(message, traceback.format_exc())
    return LearningRun(*key, steps, np.array(returns), getattr(policy, "uses_model", None) is True)
