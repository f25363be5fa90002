"""The name that `ranking.trainer` had in earlier releases."""

from dynclear_agents.ranking.trainer import *  # noqa: F403
