"""The engine for every setting: each copy is a `State`, which the reference round moves on."""

from typing import Any

import numpy as np

from dynclear_gym.envs.actions import request_for
from dynclear_gym.envs.engine import Engine, Observations
from dynclear_gym.envs.observations import observe
from dynclear_gym.envs.setup import Setup
from dynclear_gym.envs.threads import available_cores, together
from dynclear_gym.kernels.records import RESET, SKIP, STEP, Commands, Report
from dynclear_gym.kernels.types import Floats
from dynclear_gym.model import Shock, State, initial_state, transition
from dynclear_gym.model.allocation import by_shortfall
from dynclear_gym.model.hidden import as_seen
from dynclear_gym.scenarios.base import Memory


class ReferenceEngine(Engine):
    """Serves sparse networks, and rewards and rules of the user's own."""

    def __init__(self, setup: Setup, copies: int, threads: int | None) -> None:
        super().__init__(setup, copies)
        # On small networks the time goes to Python, which threads cannot share.
        self.threads = min(threads or available_cores(), copies) if setup.sparse else 1
        self._states: list[Any] = [None] * self._rows  # None only before the first reset
        self._memories: list[Memory] = [None] * copies

    def advance(self, commands: Commands, actions: Floats) -> tuple[Observations, Report]:
        kind, report = self.setup.observation, self._blank_report()
        shocks, memories = zip(*map(self._next_shock, range(self.copies), commands), strict=True)
        states, played = list(self._states), np.flatnonzero(commands != SKIP).tolist()
        queue, shape = iter(played), self.setup.observation_space.shape
        shown: Any = np.empty((self.copies, *shape), np.float32) if shape else [None] * self.copies

        def work(thread: int) -> None:
            for copy in queue:
                if commands[copy] == RESET:
                    setup = self.setups[copy]
                    states[copy] = start = initial_state(shocks[copy], setup.rules, setup.storage)
                    if self._rows > self.copies:
                        states[self.copies + copy] = start
                elif commands[copy] == STEP:
                    for row in range(copy, self._rows, self.copies):
                        action = actions[copy] if row == copy else None
                        own = Report(*(part[row] for part in report))
                        states[row] = self._step(states[row], action, shocks[copy], own)
                seen = states[copy] if kind == "nodes" else as_seen(states[copy])
                shown[copy] = observe(seen, kind)

        together(work, self.threads)
        self._states, self._memories = states, list(memories)
        self.rounds[played] = [states[copy].round for copy in played]
        restarted = commands == RESET
        self.keys[restarted] = self.next_keys[restarted]
        self.next_keys += restarted
        if self._rows > self.copies:
            report.totals["plain_reward"] = report.totals["reward"]
            rewards, rivals = report.totals["reward"].reshape(2, -1)
            report.totals["reward"][: self.copies] = (rewards - rivals) / self.reward_units
        return shown if shape else tuple(shown), self._without_rivals(report)

    def _step(
        self, state: State, action: Floats | None, shock: Shock | None, report: Report
    ) -> State:
        """Play the action or, without one, Shortfall. The request sees no hidden network."""
        rules = state.rules
        reads_debts = rules.priority or rules.clearing.jumps or rules.fairness.reads_debts
        seen = as_seen(state) if reads_debts else state
        request = by_shortfall(seen) if action is None else request_for(seen, action)
        allocation = seen.feasible(request)
        account = state.account(allocation)
        payments, following = transition(state, account, shock)
        report.payments[:], report.allocation[:] = payments, allocation
        report.totals["reward"] = state.reward(allocation, payments)
        report.totals["defaults"] = np.count_nonzero(account.defaulted)
        report.totals["gini"] = state.gini(allocation)
        report.totals["correction"] = np.abs(allocation - request).sum()
        report.totals["default_cost"] = account.cleared.lost.sum()
        return following

    def _bare_state(self, copy: int) -> State:
        return self._states[copy]

    def _memory(self, copy: int) -> Memory:
        return self._memories[copy]
