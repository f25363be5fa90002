"""What the scenarios that are made from a Trace share: their nodes, their file, their equality."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from dynclear_gym.files import PathLike
from dynclear_gym.scenarios.archive import Contents, Layer, Settings, write_archive
from dynclear_gym.scenarios.base import Scenario
from dynclear_gym.scenarios.trace import Trace
from dynclear_gym.scenarios.trace_report import ImportReport


class FromTrace(Scenario):
    """A scenario made from a `history`, whose nodes, names, caps and report it keeps."""

    saved_as: ClassVar[str]
    """The class that a file names. It is not inherited: a user's subclass could not be opened."""

    report: ImportReport | None

    def __init__(self, history: Trace | FromTrace) -> None:
        self.history = history
        self.n_nodes, self.horizon = history.n_nodes, history.horizon
        self.n_signals, self.max_caps = history.n_signals, history.max_caps
        self.names, self.attributes = history.names, history.attributes
        self.report = history.report

    @property
    @abstractmethod
    def settings(self) -> Settings:
        """The constructor's arguments, other than the history."""

    def save(self, path: PathLike) -> None:
        """Write one compressed file, which `load_scenario` and `scenario=path` open."""
        save_scenario(self, path)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, FromTrace) or _kind(other) != _kind(self):
            return NotImplemented
        pairs = zip(self.settings.values(), other.settings.values(), strict=True)
        alike = (np.array_equal(np.asarray(ours), np.asarray(theirs)) for ours, theirs in pairs)
        return all(alike) and self.history == other.history

    def __hash__(self) -> int:
        return hash((self.horizon, self.n_nodes))

    def __repr__(self) -> str:
        settings = "".join(
            f", {name}=<{value.shape}>" if isinstance(value, np.ndarray) else f", {name}={value!r}"
            for name, value in self.settings.items()
        )
        return f"{type(self).__name__}({self.history!r}{settings})"


def _kind(scenario: FromTrace) -> str | type:
    return vars(type(scenario)).get("saved_as", type(scenario))


def save_scenario(scenario: Scenario, path: PathLike) -> None:
    """Write a Trace, or one of the project's scenarios that are made from one, to `path`."""
    layers: list[Layer] = []
    while isinstance(scenario, FromTrace) and isinstance(kind := _kind(scenario), str):
        layers.insert(0, Layer(kind, scenario.settings))
        scenario = scenario.history
    if not isinstance(scenario, Trace):
        raise ValueError(
            f"a {type(scenario).__name__} cannot be saved; "
            "one episode of it can: env.unwrapped.hindsight().save(path)"
        )
    write_archive(Contents(scenario._arguments(), layers), path)
