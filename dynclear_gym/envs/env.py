"""The Gymnasium environment."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike, DTypeLike, NDArray

from dynclear_gym.envs.actions import action_for, checked_actions
from dynclear_gym.envs.engine import Engine
from dynclear_gym.envs.engines import make_engine
from dynclear_gym.envs.settled import Settled
from dynclear_gym.envs.setup import RENDER_MODES, Setup, generator_keywords, read_keywords
from dynclear_gym.envs.tasks import Task, Tasks
from dynclear_gym.files import PathLike
from dynclear_gym.kernels.records import RESET, STEP, TOTALS, Report
from dynclear_gym.model import Rules, State
from dynclear_gym.model.arrays import Matrix
from dynclear_gym.model.hidden import as_seen
from dynclear_gym.model.objective import Reward
from dynclear_gym.model.own_rule import ClearingRule
from dynclear_gym.model.rules import ActionMode
from dynclear_gym.registry import PRESETS
from dynclear_gym.scenarios import Scenario, Trace

if TYPE_CHECKING:
    from dynclear_gym.envs.rendering import Viewer

_STEP, _RESET = np.array([STEP], np.int8), np.array([RESET], np.int8)
_REWARD = (TOTALS.names or ()).index("reward")


class NoEpisode(ResetNeeded, AttributeError):
    """There is no state before the first reset; `hasattr` and `inspect` expect the second base."""


@dataclass(slots=True)
class _Present:
    """What each step changes. Setting an attribute of the environment itself takes longer."""

    state: State | None = None
    true_state: State | None = None


class DynClearEnv(Settled, gym.Env[Any, Any]):
    """Interventions in a network of debt.

    ## Description

    Each round, nodes take on debts to each other and to the outside. A policy sees them and
    hands out a limited budget. The network clears pro rata, and what is unpaid carries over.

    ```python
    env = gym.make("dynclear_gym:DynClear/CorePeriphery-v0")
    observation, info = env.reset(seed=0)
    observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
    ```

    ## Action Space

    Continuous: float32 `Box(-1, 1, (n,))`, from nothing to the node's cap. Discrete: int64
    `MultiDiscrete`, (n,) whole units. Priority: float32 `Box(-1, 1, (n,))`, priorities; a node
    at -1 gets nothing, and the others are rescued together, or else by falling priority. A request
    over a cap, the budget or the Gini limit is corrected, and `info["correction"]` is the money
    moved.

    ## Observation Space

    float32 in [0, 1]. With f = `len(NODE_FEATURES)` + the scenario's signals: "nodes" is (n * f,),
    node by node; "full" appends the (n * n,) shares; "graph" is a `GraphInstance` with (n, f)
    nodes and, for each debt, its share and the link (debtor, creditor).

    ## Rewards

    The sum of the round's payments, unless `reward` says otherwise.

    ## Episode End

    The last round is `terminated`. Nothing is truncated.

    ## Information

    `payments` and `allocation` (float64, (n,)), `defaults` (int), `gini` and `correction` (float).
    Under any optional rule there is also `default_cost`, and with a relative reward `plain_reward`.
    All are zero after `reset`. Under `vary`, `task` is the dict of the episode's values.

    Args:
        scenario: a `Trace`, another `Scenario`, or the path of a saved one.
        budget: the money for each round: one number, or (T,). None means the scenario's own.
        cap: the most for one node: one number, (n,) or (T, n). None means the scenario's caps, or
            else all that may be spent.
        action_mode: whether actions are shares of the caps, whole units, or priorities.
        unit: the money of one discrete unit.
        recovery: the share of its money that a defaulter pays out, or two: (on assets, on claims).
        keep_cash: whether a solvent node keeps what it has left for the next round.
        keep_budget: whether money that was not handed out joins the next round's budget.
        senior_external: whether a node pays the outside first, and other nodes share the rest.
        clearing: a rule of your own, `rule(debts, external_debts, cash, clear) -> Cleared`.
        hidden_network: whether policies see only each node's totals, and an estimate of the debts.
        vary: keyword -> a list of its values, from which each episode draws one. It takes the
            rules' keywords, the scenario's own, and `scenario`.
        observation: the nodes' rows alone, followed by the shares, or as a graph.
        reward: "payments"; "timely", by which a payment in round t earns (T - t) / T; "log";
            weights, (n,) or (T, n); or a function of (state, allocation, payments).
        log_epsilon: what the log reward adds to each payment.
        relative_reward: subtract what the Shortfall heuristic earns on its own course through the
            same shocks, and divide by the attribute `reward_unit`.
        gini_limit: the highest Gini coefficient of an allocation: one number, or (T,).
        gini: "standard", "spatial", "property", or an (n, n) matrix of weights.
        gini_attributes: for "property": names of the scenario's attributes, (n,) or (n, k).
        gini_adjacent: for "property": whether only pairs with a debt between them count.
        gini_combine: for "property": how the differences in k attributes become one weight.
        storage: how the debts are held; "auto" is sparse above 256 nodes.
        render_mode: how `render` shows a round.
        generator, preset: the generated scenario and the family of ids, which the id sets.
        **scenario_keywords: `n_nodes`, `horizon` and the other keywords of that scenario's class.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 2}  # noqa: RUF012
    scenario: Scenario
    rules: Rules
    reward_unit: float | None
    _engine: Engine

    def __init__(
        self,
        scenario: Scenario | PathLike | None = None,
        *,
        budget: ArrayLike | None = None,
        cap: ArrayLike | None = None,
        action_mode: ActionMode = "continuous",
        unit: float = 1.0,
        recovery: float | tuple[float, float] = 1.0,
        keep_cash: bool = False,
        keep_budget: bool = False,
        senior_external: bool = False,
        clearing: ClearingRule | None = None,
        hidden_network: bool = False,
        vary: Mapping[str, Sequence[Any]] | None = None,
        observation: Literal["nodes", "full", "graph"] = "nodes",
        reward: Reward = "payments",
        log_epsilon: float = 1.0,
        relative_reward: bool = False,
        gini_limit: ArrayLike | None = None,
        gini: str | Matrix = "standard",
        gini_attributes: str | Sequence[str] | ArrayLike | None = None,
        gini_adjacent: bool = True,
        gini_combine: Literal["mean", "max"] = "mean",
        storage: Literal["auto", "dense", "sparse"] = "auto",
        render_mode: Literal["human", "rgb_array", "ansi"] | None = None,
        generator: str | None = None,
        preset: str | None = None,
        **scenario_keywords: Any,
    ) -> None:
        keywords = dict(locals())
        del keywords["self"], keywords["scenario_keywords"]
        self._tasks = None
        if vary is None or (isinstance(vary, Mapping) and not vary):
            setup = read_keywords(keywords, scenario_keywords)
        else:
            given = _given(keywords | scenario_keywords, self._passed)
            self._tasks = Tasks(vary, keywords, scenario_keywords, given)
            setup = self._tasks.first
        self._engine = make_engine(setup, self._tasks, copies=1, threads=1)
        lists = {} if self._tasks is None else self._tasks.lists
        self.vary = {name: values[:] for name, values in lists.items()}
        costs = self._tasks.has_rules if self._tasks else bool(setup.rules.in_force)
        extra = ["default_cost"] * costs + ["plain_reward"] * (setup.reward_unit is not None)
        names = "defaults", "gini", "correction", *extra
        self._shown = {name: (TOTALS.names or ()).index(name) for name in names}
        self.observation, self.render_mode = setup.observation, setup.render_mode
        self.action_mode = action_mode
        self.observation_space = setup.observation_space
        self.action_space = (self._tasks or setup).action_space
        self._follow(setup)
        self._viewer = make_viewer(setup)
        self._seeded_by: np.random.Generator | None = None
        self._now = _Present()
        self._settle([*keywords, *generator_keywords(generator)])

    def _follow(self, setup: Setup) -> None:
        """Take on the settings of an episode, which only the environment itself may change."""
        for name in ("scenario", "rules", "reward_unit"):
            object.__setattr__(self, name, getattr(setup, name))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start the next episode. A seed fixes it and all later ones, whatever the actions.

        Under `vary`, `options={"task": {"budget": 80}}` replaces drawn values in this episode.
        """
        chosen = chosen_task(self._tasks, options or {}, copies=1)
        super().reset(seed=seed)
        if self.np_random is not self._seeded_by:
            self._seeded_by = self.np_random
            self._engine.seed(0, self.np_random)
        self._engine.chosen = chosen
        observations, report = self._engine.advance(_RESET, np.empty((1, 0)))
        self._now.state = self._now.true_state = None
        if self._tasks is not None:
            self._follow(self._engine.setups[0])
        if self._viewer is not None:
            self._viewer.start(self.true_state, self.scenario)
        return observations[0], self._outcome(report)[1]

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Allocate, clear, and move on to the next round."""
        rules, now, engine = self.rules, self._now, self._engine
        if (round := engine.rounds.item(0)) < 0 or round == rules.horizon:
            ended = f"the episode ended with round {rules.horizon - 1}"
            raise ResetNeeded(
                f"cannot step: {ended if round > 0 else 'no episode yet'}; call reset"
            )
        actions = checked_actions(action, (rules.n_nodes,), rules, (round,))
        before = None if self._viewer is None else self.true_state
        observations, report = engine.advance(_STEP, actions[None])
        now.state = now.true_state = None
        reward, info = self._outcome(report)
        if self._viewer is not None and before is not None:
            plain = info.get("plain_reward", reward)
            self._viewer.record(before, info["allocation"], plain)
        return observations[0], reward, round + 1 == rules.horizon, False, info

    def _outcome(self, report: Report) -> tuple[float, dict[str, Any]]:
        totals = report.totals.item()
        info = {"payments": report.payments[0], "allocation": report.allocation[0]}
        for name, place in self._shown.items():
            info[name] = totals[place]
        if self._tasks is not None:
            info["task"] = self._engine.shown_tasks[0].copy()
        return totals[_REWARD], info

    def _require_episode(self) -> None:
        if self._engine.rounds[0] < 0:
            raise NoEpisode("there is no episode yet; call reset")

    @property
    def state(self) -> State:
        """All that a policy may know now: exact, read-only, and unchanged by later steps."""
        self._require_episode()
        if self._now.state is None:
            self._now.state = as_seen(self.true_state)
        return self._now.state

    @property
    def true_state(self) -> State:
        """`state` with the true debts, even if they are hidden: for measuring, not for policies."""
        self._require_episode()
        if self._now.true_state is None:
            self._now.true_state = self._engine.state(0)
        return self._now.true_state

    @property
    def task(self) -> Task:
        """This episode's value for each keyword in `vary`. `rules` and `scenario` follow it."""
        self._require_episode()
        return dict(self._engine.tasks[0])

    def action_for(self, allocation: ArrayLike, dtype: DTypeLike = np.float32) -> NDArray[Any]:
        """The action that asks for this money per node now; see `actions.action_for`."""
        return action_for(self.state, allocation, dtype)

    def hindsight(self) -> Trace:
        """This episode's whole Trace, the future included: for bounds, never for policies."""
        self._require_episode()
        return self._engine.hindsight(0)

    def render(self) -> Any:
        """A picture or text of the latest round, as `render_mode` says."""
        if self._viewer is None:
            gym.logger.warn('render needs a mode: gym.make(..., render_mode="rgb_array")')
            return None
        self._require_episode()
        return self._viewer.render()

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()


def _given(keywords: Mapping[str, Any], passed: Collection[str]) -> set[str]:
    """The keywords that were passed or are not at their defaults, but for the id's own values."""
    own = inspect.signature(DynClearEnv).parameters
    unset = [(name, one.default) for name, one in own.items() if name not in passed]
    unset += PRESETS.get(keywords["preset"], {}).items()
    alike = ((name, value) for name, value in unset if type(keywords.get(name)) is type(value))
    return keywords.keys() - {name for name, value in alike if keywords.get(name) == value}


def chosen_task(
    tasks: Tasks | None, options: Mapping[str, Any], *known: str, copies: int
) -> dict[int, Task]:
    """For each copy, the values that a reset's options choose. It warns of options left over."""
    if unused := [name for name in options if name not in known and not (tasks and name == "task")]:
        warnings.warn(
            f"reset ignores the options {unused}; settings are keywords of gym.make, and those in "
            'its vary= can be chosen as in options={"task": {"budget": 5}}',
            stacklevel=3,
        )
    if not tasks or "task" not in options:
        return {}
    each = options["task"]
    each = each if isinstance(each, list | tuple) and len(each) == copies else [each] * copies
    return dict(enumerate(map(tasks.checked_choice, each)))


def make_viewer(setup: Setup) -> Viewer | None:
    """A viewer for one copy, if there is a render mode."""
    if setup.render_mode is None:
        return None
    from dynclear_gym.envs.rendering import Viewer

    return Viewer(setup.render_mode, DynClearEnv.metadata["render_fps"])
