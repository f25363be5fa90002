"""The name that `timing.search` had in earlier releases."""

from dynclear_agents.timing.search import *  # noqa: F403
