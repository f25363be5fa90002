"""Keeping an environment's settings what they were when it was made."""

from collections.abc import Collection, Sequence
from typing import Any, Self

from gymnasium.envs.registration import EnvSpec

from dynclear_gym.envs.task_lists import VariedSpec


class Settled:
    """An environment whose settings cannot be changed once it is made."""

    _settled: Collection[str] = ()
    _passed: Collection[str]
    vary: dict[str, Sequence[Any]]

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        """Note which keywords are passed, since `__init__` cannot tell one at its default."""
        env = super().__new__(cls)
        env._passed = tuple(keywords)
        return env

    def _settle(self, keywords: Collection[str]) -> None:
        """From now on, refuse these names too. In a user's subclass they may mean anything."""
        is_own = type(self).__module__.startswith("dynclear_gym.")
        others = {"reward_unit", "n_nodes", "horizon", *keywords} if is_own else set()
        self._settled = frozenset({"rules", "scenario", *others})

    def __setattr__(self, name: str, value: object) -> None:
        if name in self._settled and vars(self).get(name, self) is not value:
            raise AttributeError(
                f"cannot set {name}: an environment's settings are fixed when it is made; make "
                "another with the keywords that you want, as in gym.make(env_id, budget=5)"
            )
        if name == "spec" and isinstance(value, EnvSpec):
            value.kwargs = dict(value.kwargs)  # an id's are a subclass, which YAML cannot write
            if self.vary and value.kwargs.get("vary"):
                value = VariedSpec.of(value, self.vary)
        object.__setattr__(self, name, value)
