"""The native vector environment."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Sequence, Sized
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, DTypeLike, NDArray

from dynclear_gym.envs.actions import action_for, checked_actions
from dynclear_gym.envs.compiled_engine import CompiledEngine
from dynclear_gym.envs.engine import Observations
from dynclear_gym.envs.engines import make_engine
from dynclear_gym.envs.env import DynClearEnv, NoEpisode, chosen_task, make_viewer
from dynclear_gym.envs.settled import Settled
from dynclear_gym.envs.setup import Setup
from dynclear_gym.envs.task_lists import batched
from dynclear_gym.envs.tasks import Task
from dynclear_gym.kernels.records import KEEP, RESET, STEP, Report
from dynclear_gym.kernels.types import Floats, Integers, Mask
from dynclear_gym.memory import require_memory
from dynclear_gym.model import State, checks
from dynclear_gym.model.arrays import as_sparse
from dynclear_gym.model.hidden import as_seen
from dynclear_gym.model.labels import by_name
from dynclear_gym.scenarios import Trace
from dynclear_gym.scenarios.base import MAX_ROUNDS
from dynclear_gym.scenarios.generated import has_kernel

if TYPE_CHECKING:
    from dynclear_gym.envs.rendering import Viewer


class DynClearVectorEnv(Settled, VectorEnv[Any, Any, Any]):
    """Copies of `DynClearEnv`, stepped together. For the same seeds it returns what
    `SyncVectorEnv` over single environments does, whatever the number of threads.

    ```python
    envs = gym.make_vec("dynclear_gym:DynClear/CorePeriphery-v0", num_envs=256)
    observations, info = envs.reset(seed=0)  # float32 (256, 450); copy i has seed i
    observations, rewards, terminated, truncated, info = envs.step(envs.action_space.sample())
    ```

    Args:
        num_envs: the number of copies.
        autoreset_mode: an `AutoresetMode`, or its value: "NextStep", "SameStep" or "Disabled".
        n_threads: how many threads step the copies; by default, as many cores as pay.
        max_episode_steps: truncate episodes after this many rounds, as `TimeLimit` does.
        disable_env_checker: accepted as `gym.make` accepts it; no checker wraps the copies.
        **keywords: those of `DynClearEnv`. Under `vary`, each copy draws its own task at each
            reset, and `rules` and `scenario` are those of the lists' first entries.
    """

    _viewers: Sequence[Viewer] = ()  # `close` reads it even if `__init__` has raised

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        n_threads: int | None = None,
        *,
        max_episode_steps: int | None = None,
        disable_env_checker: bool | None = None,
        **keywords: Any,
    ) -> None:
        if not isinstance(autoreset_mode, AutoresetMode):
            checks.choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.num_envs = checks.count("num_envs", num_envs)
        threads = None if n_threads is None else checks.count("n_threads", n_threads)
        single = DynClearEnv(**keywords)
        setup, tasks = single._engine.setup, single._tasks
        _require_room(setup, self.num_envs)
        self._step_limit = MAX_ROUNDS + 1
        if max_episode_steps not in (None, -1):
            self._step_limit = checks.count("max_episode_steps", max_episode_steps)
            if self._step_limit > (longest := tasks.longest if tasks else setup.rules.horizon):
                warnings.warn(
                    f"max_episode_steps={max_episode_steps} has no effect, since an episode ends "
                    f"after {longest} rounds; horizon= makes a generated one longer",
                    stacklevel=3,
                )
        self._tasks, self.vary = tasks, single.vary
        self.scenario, self.rules, self.observation = setup.scenario, setup.rules, setup.observation
        self.metadata = {**DynClearEnv.metadata, "autoreset_mode": self.autoreset_mode}
        self.action_mode = single.action_mode
        self.render_mode, self.reward_unit = setup.render_mode, setup.reward_unit
        self.single_observation_space = setup.observation_space
        self.single_action_space = single.action_space
        self.observation_space = batch_space(setup.observation_space, num_envs)
        self.action_space = batch_space(single.action_space, num_envs)
        self._engine = make_engine(setup, tasks, self.num_envs, threads)
        self._shown, self._task_info = list(single._shown), dict[str, NDArray[Any]]()
        self._plain = "reward" if self.reward_unit is None else "plain_reward"
        self._viewers = [viewer for _ in range(num_envs) if (viewer := make_viewer(setup))]
        own = "num_envs", "autoreset_mode", "n_threads", "max_episode_steps", "np_random"
        self._settle([*single._settled, *own])

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Start the next episode of every copy, or of those in `options["reset_mask"]`.

        One `seed` gives copy i the seed `seed + i`; a list gives each its own. Under `vary`,
        `options["task"]` holds for all the copies that start, or is a list with one for each copy.
        """
        task = chosen_task(self._tasks, options or {}, "reset_mask", copies=self.num_envs)
        chosen = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise ValueError(
                f"reset_mask must be a bool array of shape ({self.num_envs},), "
                f"got {chosen.dtype} {chosen.shape}"
            )
        new = self._engine.rounds < 0
        if (new & ~chosen).any():
            raise ResetNeeded("reset all copies once, before a reset with reset_mask")
        seeds: Any = [None] * self.num_envs if seed is None else seed
        if isinstance(seed, Integral):
            seeds = range(int(seed), int(seed) + self.num_envs)
        if len(seeds) != self.num_envs:
            raise ValueError(f"seed must be one number or {self.num_envs}, got {len(seeds)}")
        generators = {
            copy: seeding.np_random(None if seeds[copy] is None else int(seeds[copy]))[0]
            for copy in np.flatnonzero(chosen).tolist()
            if seeds[copy] is not None or new[copy]
        }
        if isinstance(seed, Integral):
            super().reset(seed=int(seed))
        for copy, generator in generators.items():
            self._engine.seed(copy, generator)
        self._engine.chosen = task
        observations, report = self._restart(chosen)
        return observations, self._info(report, chosen)

    def step(self, actions: ArrayLike) -> tuple[Any, Floats, Mask, Mask, dict[str, Any]]:
        """Step every copy; a copy whose episode is over resets as `autoreset_mode` says."""
        rules, rounds = self.rules, self._engine.rounds
        self._require_episodes()
        over = (rounds == self._engine.horizons) | (rounds == self._step_limit)
        if self.autoreset_mode == AutoresetMode.DISABLED and over.any():
            raise ResetNeeded(
                f"cannot step: the episode of copy {over.argmax()} has ended; "
                'call reset(options={"reset_mask": terminated | truncated})'
            )
        shape = (self.num_envs, rules.n_nodes)
        if self._tasks is not None and not isinstance(actions, np.ndarray):
            actions = self._by_own_names(actions)
        checked = checked_actions(actions, shape, rules, rounds)
        observations, report = self._advance(np.where(over, RESET, STEP), checked)
        terminated, truncated = rounds == self._engine.horizons, rounds == self._step_limit
        rewards, ended = report.totals["reward"].copy(), terminated | truncated
        final = {}
        if self.autoreset_mode == AutoresetMode.SAME_STEP and ended.any():
            last = np.full(self.num_envs, None)
            for copy in np.flatnonzero(ended):
                last[copy] = observations[copy]
            closing = Report(*(part.copy() for part in report))
            for kept, going_on in zip(closing, report, strict=True):
                kept[~ended], going_on[ended] = 0, 0
            final = {
                "final_obs": last,
                "_final_obs": ended.copy(),
                "final_info": self._info(closing, ended),
                "_final_info": ended.copy(),
            }
            observations = self._restart(ended)[0]
        info = self._info(report, np.ones(self.num_envs, bool)) | final
        return observations, rewards, terminated, truncated, info

    def _by_own_names(self, actions: Any) -> Any:
        """Labelled actions in the order of each copy's own nodes, which may differ by task."""
        if not isinstance(actions, Sized) or len(actions) != self.num_envs:
            return actions
        rows: Any = getattr(actions, "iloc", actions)
        each = enumerate(self._engine.setups)
        return [np.asarray(by_name("action", rows[k], one.rules.names)) for k, one in each]

    def _restart(self, chosen: Mask) -> tuple[Observations, Report]:
        return self._advance(np.where(chosen, RESET, KEEP), np.empty((self.num_envs, 0)))

    def _advance(self, commands: Integers, actions: Floats) -> tuple[Observations, Report]:
        watched = [copy for copy in range(len(self._viewers)) if commands[copy] == STEP]
        before = {copy: self._engine.state(copy) for copy in watched}
        observations, report = self._engine.advance(commands.astype(np.int8), actions)
        if self._tasks is not None and RESET in commands:
            tasks = self._engine.shown_tasks
            self._task_info = {name: batched([one[name] for one in tasks]) for name in tasks[0]}
        for copy, viewer in enumerate(self._viewers):
            if commands[copy] == RESET:
                viewer.start(self._engine.state(copy), self._engine.setups[copy].scenario)
            elif copy in before:
                reward = float(report.totals[self._plain][copy])
                viewer.record(before[copy], report.allocation[copy], reward)
        return observations, report

    def _info(self, report: Report, present: Mask) -> dict[str, Any]:
        info: dict[str, Any] = {"payments": report.payments, "allocation": report.allocation}
        info |= {name: report.totals[name].copy() for name in self._shown}
        if self._task_info:
            info["task"] = task = {name: one.copy() for name, one in self._task_info.items()}
            for column in () if present.all() else task.values():
                column[~present] = None if column.dtype == object else 0
            task |= {f"_{key}": present.copy() for key in task}
        return info | {f"_{key}": present.copy() for key in info}

    def _require_episodes(self) -> None:
        if self._engine.rounds[0] < 0:
            raise NoEpisode("there are no episodes yet; call reset")

    @property
    def states(self) -> list[State]:
        """Each copy's `State`."""
        self._require_episodes()
        return [as_seen(self._engine.state(copy)) for copy in range(self.num_envs)]

    @property
    def tasks(self) -> list[Task]:
        """Each copy's value for each keyword in `vary`."""
        self._require_episodes()
        return list(map(dict, self._engine.tasks))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """An attribute of `DynClearEnv` for each copy, as `SyncVectorEnv.get_attr` gives it."""
        if name in ("rules", "scenario", "reward_unit"):  # they follow each copy's task
            return tuple(getattr(setup, name) for setup in self._engine.setups)
        if name == "true_state":
            self._require_episodes()
            return tuple(map(self._engine.state, range(self.num_envs)))
        if name in ("state", "task"):
            return tuple(getattr(self, f"{name}s"))
        return (
            getattr(self, f"single_{name}" if name.endswith("_space") else name),
        ) * self.num_envs

    def actions_for(
        self, allocations: Sequence[ArrayLike] | Floats, dtype: DTypeLike = np.float32
    ) -> NDArray[Any]:
        """The actions that ask for these (num_envs, n) allocations now."""
        if len(allocations) != self.num_envs:
            raise ValueError(f"allocations must have {self.num_envs} rows, got {len(allocations)}")
        rows = getattr(allocations, "iloc", allocations)
        pairs = ((state, rows[copy]) for copy, state in enumerate(self.states))
        return np.array([action_for(state, allocation, dtype) for state, allocation in pairs])

    def hindsight(self) -> list[Trace]:
        """Each copy's whole episode, the future included: for bounds, never for policies."""
        self._require_episodes()
        return [self._engine.hindsight(copy) for copy in range(self.num_envs)]

    def render(self) -> tuple[Any, ...] | None:
        """One frame a copy."""
        self._require_episodes()
        return tuple(viewer.render() for viewer in self._viewers) or None

    def close_extras(self, **kwargs: Any) -> None:
        for viewer in self._viewers:
            viewer.close()


def _require_room(setup: Setup, copies: int) -> None:
    """Refuse more copies than fit. Sparse debts may yet grow beyond what this reckons."""
    n, scenario = setup.rules.n_nodes, setup.scenario
    rows = 1 if setup.reward_unit is None else 2
    debts = as_sparse(next(scenario.shocks(2**63)).liabilities).nnz if setup.sparse else n * n
    graph, vectors = 12 * debts * (setup.observation == "graph"), 8 * n * (8 + scenario.n_signals)
    if CompiledEngine.serves(setup):
        states = rows * (8 * debts + vectors) + 8 * debts * (not has_kernel(scenario))
    else:
        states = 2 * rows * ((12 if setup.sparse else 8) * debts + vectors)  # before and after
    entries = n + math.prod(setup.observation_space.shape or ())
    seeds, spaces = 1000, 14 * entries  # a Box takes 10 bytes an entry, and a value 4
    require_memory(
        copies * (states + graph + seeds + spaces),
        f"a vector environment with {copies:,} copies of {n:,} nodes",
        "lower num_envs, or the number of nodes",
    )


def _show_keywords() -> None:
    """Let `help()` list the single environment's keywords in place of `**keywords`."""
    own, single = (inspect.signature(kind.__init__) for kind in (DynClearVectorEnv, DynClearEnv))
    _, scenario, *others = single.parameters.values()
    first = [one for one in own.parameters.values() if one.kind != one.VAR_KEYWORD]
    listed = [*first, scenario.replace(kind=scenario.KEYWORD_ONLY), *others]
    vars(DynClearVectorEnv.__init__)["__signature__"] = own.replace(parameters=listed)


_show_keywords()
