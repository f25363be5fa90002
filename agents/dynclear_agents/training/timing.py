"""The name that `timing.trainer` had in earlier releases."""

from dynclear_agents.timing.trainer import *  # noqa: F403
