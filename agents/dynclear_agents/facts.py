"""What an agent may depend on in an environment, and what no observation shows."""

from __future__ import annotations

from collections.abc import Sequence, Set
from typing import NamedTuple

from dynclear_gym.model import Rules, UnsupportedRule
from dynclear_gym.scenarios import Generated, Stressed

_SIZE_BUDGET = {"budget", "unit", "keep_budget", "scenario"}


def require_written(rules: Rules, supported: Set[str], user: str) -> None:
    """Refuse the rules that a trainer's own version of the round lacks, and name other trainers."""
    try:
        rules.require(supported, user)
    except UnsupportedRule as error:
        best = "rank" if rules.in_force - supported == {"recovery"} else "es"
        raise UnsupportedRule(f"{error}, such as `--algo {best}` or `--algo ppo`") from None


class Facts(NamedTuple):
    """Plain data, stored with an agent. A default is what a file without that field means.

    Attributes:
        budget_units: the budget in discrete units; None without units, or if the budget changes.
        action_choices: each node's number of discrete actions.
        signals_of: the generated scenario that gives the signals their meaning.
        optional_rules: `Rules.in_force`, sorted.
        reward: the keyword of that name if the reward has weights, and "payments" otherwise.
        varied: the keywords in `vary`. The other facts are then those of one task.
    """

    n_nodes: int
    n_signals: int
    action_mode: str
    budget_units: float | None
    action_choices: list[int] | None = None
    signals_of: str | None = None
    horizon: int = 0
    recovery: Sequence[float] = (1.0, 1.0)
    optional_rules: Sequence[str] = ()
    reward: str | list[list[float]] = "payments"
    varied: Sequence[str] = ()

    @classmethod
    def of_rules(cls, rules: Rules, n_signals: int) -> Facts:
        """All that a `State` shows."""
        mode = "priority" if rules.priority else "continuous" if rules.unit is None else "discrete"
        units = None
        if rules.unit is not None and not rules.in_force & {"budgets", "keep_budget"}:
            units = rules.new_budget(0) / rules.unit
        own = rules.horizon, rules.recovery, sorted(rules.in_force)
        return cls(rules.n_nodes, n_signals, mode, units, None, None, *own)

    @classmethod
    def of(cls, env: object) -> Facts:
        """Those of a single or a vector environment."""
        env = getattr(env, "unwrapped", env)
        rules, scenario = getattr(env, "rules", None), getattr(env, "scenario", None)
        if not isinstance(rules, Rules) or scenario is None:
            raise ValueError(f"env must be a DynClear environment, got {env!r:.60}")
        space = getattr(env, "single_action_space", getattr(env, "action_space", None))
        choices = getattr(space, "nvec", None)
        named = isinstance(scenario, Generated) and scenario.n_signals
        kind = Stressed if isinstance(scenario, Stressed) else type(scenario)  # whatever the banks
        weights = rules.objective.weights
        reward = "payments" if weights is None else weights.tolist()
        facts, varied = cls.of_rules(rules, scenario.n_signals), sorted(getattr(env, "vary", ()))
        return facts._replace(
            budget_units=facts.budget_units if _SIZE_BUDGET.isdisjoint(varied) else None,
            reward="timely" if rules.objective.is_timely else reward,
            action_choices=None if choices is None else choices.tolist(),
            signals_of=kind.__name__ if named and "scenario" not in varied else None,
            varied=varied,
        )

    def observed_units(self) -> float | None:
        """`budget_units`, with which a network turns an observation into discrete actions."""
        if self.action_mode == "discrete" and self.budget_units is None:
            raise ValueError(
                "no observation shows how many units a kept, changing or varied budget holds, so "
                "a network that names amounts cannot turn them into discrete actions; use the "
                "continuous twin or an agent's allocate(env.unwrapped.state), or call "
                "agent.set_env(env) if the budget is fixed in your environment"
            )
        return self.budget_units
