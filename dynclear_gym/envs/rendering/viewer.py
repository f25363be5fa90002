"""The link between an environment and its pictures."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from dynclear_gym.envs.rendering.frame import Frame
from dynclear_gym.envs.rendering.terminal import as_text
from dynclear_gym.kernels.types import Floats
from dynclear_gym.model import State
from dynclear_gym.scenarios import Scenario

if TYPE_CHECKING:
    from dynclear_gym.envs.rendering.picture import Picture


class Viewer:
    """Follows one copy of an environment. Nothing is drawn until `render`, except for "human"."""

    _frame: Frame
    scenario: Scenario

    def __init__(self, mode: str, fps: float) -> None:
        self.mode, self.fps = mode, fps
        self._picture: Picture | None = None

    def start(self, state: State, scenario: Scenario) -> None:
        """Begin an episode. Other settings than the last one's need another picture."""
        if self._picture is not None and state.rules is not self._frame.state.rules:
            self.close()
        self.scenario = scenario
        self._show(Frame(state))

    def record(self, state_before: State, allocation: Floats, reward: float) -> None:
        """Take note of a round that has cleared."""
        self._show(self._frame.after(state_before, allocation, reward))

    def _show(self, frame: Frame) -> None:
        self._frame = frame
        if self.mode == "human":
            self.render()

    def render(self) -> str | NDArray[np.uint8] | None:
        """Text for "ansi", a uint8 (height, width, 3) array for "rgb_array", None for "human"."""
        if self.mode == "ansi":
            return as_text(self._frame, self.scenario.names)
        if self._picture is None:
            from dynclear_gym.envs.rendering.picture import Picture

            self._picture = Picture(
                self.scenario, self._frame.state.rules, on_screen=self.mode == "human"
            )
        self._picture.draw(self._frame)
        if self.mode == "rgb_array":
            return self._picture.pixels()
        self._picture.show(1 / self.fps)
        return None

    def close(self) -> None:
        """Close the window. A later `render` opens another."""
        if self._picture is not None:
            self._picture.close()
            self._picture = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_picture": None}
