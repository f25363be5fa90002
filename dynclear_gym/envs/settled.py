"""Refusing an assignment that the engine would never see."""

from __future__ import annotations

from collections.abc import Collection


class Settled:
    """An environment whose settings cannot be changed once it is made."""

    _settled: Collection[str] = ()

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
        object.__setattr__(self, name, value)
