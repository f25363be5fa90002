"""Running policies on the same episodes."""

import warnings
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd

from dynclear_baselines.parallel import Where
from dynclear_bench.play.environments import EnvLike, Keywords, Venue
from dynclear_bench.play.plan import EPISODES as EPISODES
from dynclear_bench.play.plan import NoPolicyLeft, Plan, outcomes_of
from dynclear_bench.play.players import Policies
from dynclear_bench.results import Results
from dynclear_bench.stats.measurements import FUND_COLUMNS
from dynclear_gym.files import PathLike
from dynclear_gym.model import checks

_FUND_MULTIPLES = (0, 0.5, 1, 2)


def compare(
    env_id: EnvLike,
    policies: Policies,
    episodes: int | None = None,
    seed: int = 0,
    env_kwargs: Keywords | None = None,
    *,
    reference: bool = True,
    bound: bool = False,
    score: bool = False,
    fund_sizes: bool | Sequence[float] = False,
    checkpoint: PathLike | None = None,
    n_jobs: int | None = None,
    backend: str = "joblib",
    address: str | None = None,
    progress: bool = True,
) -> Results:
    """Play every policy on the episodes with seeds `seed`, `seed + 1`, and so on.

    A policy that raises, or refuses a rule, is left out, with a warning and an entry in
    `Results.errors`. If all are, this raises.

    Args:
        env_id: an id, an environment with any wrappers, or a function that makes one from
            `env_kwargs`. Models and functions play behind the wrappers. A `Policy` plays the same
            episodes without them, and with amounts as actions. Returns are the plain reward's.
        policies: name -> policy, or a list of policies. A policy is a `Policy`, an SB3 model, a
            function from observation to action, or a name that `dynclear benchmark --policy`
            takes. As a value, a list stands for the training seeds of one method. A model that
            was trained on `WaitOrSpend` needs no wrapper here.
        episodes: 100 by default, or 1 if all episodes are the same, as they are on a Trace.
        reference: whether to play the fractional `MyopicLP` too, as the base of the ratios; and,
            if a policy ranks the nodes, `RandomPriorities`, whose return stands below the table.
        bound: whether to compute each episode's `horizon_bound`.
        score: whether to play the two ends of the score too: `RandomPolicy` is 0, and `Planner` is
            100. Under default costs 100 is `GreedyRescue`, or a more careful policy if the
            network is hidden; where waiting pays it has a schedule. See `fit_rival`.
        fund_sizes: totals of an episode's budgets with which to play again, for `Results.funds`.
            True means none, half, all and twice the environment's own.
        checkpoint: a folder in which work is saved as it finishes, and found again.
        n_jobs: how many batches of episodes run at once; -1 means one a core.
        backend: "joblib", or "ray" for the running cluster at `address`.
    """
    plan = Plan.create(env_id, policies, episodes, seed, env_kwargs)
    where: Where = {"n_jobs": n_jobs, "backend": backend, "address": address}
    funded, errors = _with_other_funds(plan, env_id, env_kwargs, fund_sizes)
    plan.measured_by(reference=reference, bound=bound, score=score, **where)
    plans = [plan, *(one for _, one in funded)]
    own, *others = outcomes_of(plans, checkpoint=checkpoint, progress=progress, **where)
    results = plan.results(own)
    if fund_sizes is False:
        return results
    tables = [results.summary().reset_index().assign(fund=plan.fund)]
    for (fund, one), outcomes in zip(funded, others, strict=True):
        try:
            tables.append(one.results(outcomes).summary().reset_index().assign(fund=fund))
        except NoPolicyLeft as failure:
            errors |= {(name, fund): message for name, message in failure.errors.items()}
    funds = pd.concat(tables, ignore_index=True)[list(FUND_COLUMNS)]
    funds = funds[funds["policy"].isin(results.policies)].sort_values("fund", kind="stable")
    missing = {
        f"{name} with a fund of {fund:,.12g}": message
        for (name, fund), message in errors.items()
        if name not in results.errors
    }
    for name, message in missing.items():
        warnings.warn(f"{name!r} is left out: {message}", RuntimeWarning, stacklevel=2)
    return replace(results, funds=funds.reset_index(drop=True), errors=results.errors | missing)


def sweep(
    env_id: EnvLike,
    policies: Policies,
    keyword: str,
    values: Iterable[Any],
    *,
    env_kwargs: Keywords | None = None,
    **settings: Any,
) -> dict[Hashable, Results]:
    """`compare`, with its `settings`, for each value of one keyword of the environment.

    A value that is a list, such as a budget for each round, becomes a tuple as a key.
    """
    keywords = {_key(value): {**(env_kwargs or {}), keyword: value} for value in values}
    if not keywords:
        raise ValueError(f"values is empty; give the values of {keyword} to try")
    for one in keywords.values():
        Venue.create(env_id, one)  # a bad value shows before the others have cost time
    return {
        key: compare(env_id, policies, env_kwargs=one, **settings) for key, one in keywords.items()
    }


def _key(value: Any) -> Hashable:
    listed = value.tolist() if isinstance(value, np.ndarray) else value
    return tuple(map(_key, listed)) if isinstance(listed, list | tuple) else listed


def _with_other_funds(
    plan: Plan, env: EnvLike, env_kwargs: Keywords | None, sizes: bool | Sequence[float]
) -> tuple[list[tuple[float, Plan]], dict[tuple[str, float], str]]:
    """Each policy's plan for each other total of money, and why some cannot play with one.

    A total is spread over the rounds as the plan's own is.
    """
    if sizes is False:
        return [], {}
    if plan.settings.get("differs") or "budget" in plan.settings.get("vary", ()):
        raise ValueError(
            'fund_sizes needs one budget and horizon; under vary, use summary(by="budget")'
        )
    own = plan.fund
    if own == 0:
        raise ValueError("fund_sizes scales the budget, so the budget must be above 0")
    wanted = np.multiply(own, _FUND_MULTIPLES) if sizes is True else sizes
    given = checks.numbers("fund_sizes", wanted)
    totals = checks.amounts("fund_sizes", given.ravel(), (given.size,), ("size",))
    policies = {name: [run.policy for run in runs] for name, runs in plan.players.items()}
    if plan.venue.own is not None and all(run.names_amounts for run in plan.runs):
        env, env_kwargs = partial(gym.make, plan.venue.for_policies().spec), {}
    plans, errors = [], {}
    for total in dict.fromkeys(totals[~np.isclose(totals, own, rtol=1e-9, atol=0)].tolist()):
        keywords = {**(env_kwargs or {}), "budget": plan.rules.budget * (total / own)}
        Venue.create(env, keywords)  # if this fails, the call is at fault, and no policy
        for name, runs in policies.items():
            try:
                one = Plan.create(env, {name: runs}, len(plan.seeds), plan.seeds[0], keywords)
                plans.append((total, one))
            except ValueError as error:
                errors[name, total] = str(error)
    return plans, errors
