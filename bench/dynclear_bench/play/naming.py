"""Policies by the names that the command line and `compare` take."""

from __future__ import annotations

import runpy
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

from dynclear_baselines import POLICIES

PRETRAINED = "pretrained"


def load_policy(name: str, env_id: str) -> Any:
    """A baseline, a shipped agent, the agent saved at a path, or "module:attribute"."""
    if name in POLICIES:
        return POLICIES[name]()
    if name == PRETRAINED or (name.startswith(f"{PRETRAINED}-") and not Path(name).exists()):
        from dynclear_agents import pretrained

        return pretrained(env_id, name.partition("-")[2] or "best")
    if name and Path(name).exists():
        from dynclear_agents import load_agent

        return load_agent(name)
    source, _, attribute = name.rpartition(":")
    if source and attribute.isidentifier():
        return _from_code(source, attribute)
    raise ValueError(
        f"{name!r} is no saved agent and no known policy; choose from {', '.join(POLICIES)}, "
        f"{PRETRAINED}, {PRETRAINED}-ALGORITHM, the path of an agent, or FILE.py:NAME"
    )


def _from_code(source: str, attribute: str) -> Any:
    if source.endswith(".py"):
        # As `python FILE.py` does, so that the file can import its neighbours.
        sys.path.insert(0, str(Path(source).resolve().parent))
        members = runpy.run_path(source)
    else:
        members = vars(import_module(source))
    if attribute not in members:
        raise ValueError(f"{source} defines no {attribute!r}")
    policy = members[attribute]
    return policy() if isinstance(policy, type) else policy
