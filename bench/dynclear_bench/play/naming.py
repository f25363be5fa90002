"""Policies by the names that the command line and `compare` take."""

import runpy
import sys
from importlib import import_module
from pathlib import Path

from dynclear_baselines import POLICIES
from dynclear_bench.play.models import Model

PRETRAINED, RANDOM_PRIORITIES = "pretrained", "random-priorities"


def load_policy(name: str, env_id: str) -> object:
    """A baseline, a shipped or saved agent, "sb3:MODEL[,VECNORMALIZE]" or "module:attribute"."""
    if name in POLICIES:
        return POLICIES[name]()
    if name == PRETRAINED or (name.startswith(f"{PRETRAINED}-") and not Path(name).exists()):
        from dynclear_agents import pretrained

        return pretrained(env_id, name.partition("-")[2] or "best")
    if name.startswith("sb3:"):
        files = name.removeprefix("sb3:")
        return Model.load(*([files] if Path(files).exists() else files.rsplit(",", 1)))
    if name and Path(name).expanduser().exists():
        from dynclear_agents import load_agent

        if name.endswith(".zip"):
            raise ValueError(f"for a Stable-Baselines3 model that you trust, write sb3:{name}")
        return load_agent(name)
    source, _, attribute = name.rpartition(":")
    if source and attribute.isidentifier():
        return _from_code(source, attribute)
    raise ValueError(
        f"{name!r} is no saved agent and no known policy; choose from {', '.join(POLICIES)}, "
        f"{PRETRAINED}, {PRETRAINED}-ALGORITHM, the path of an agent, sb3:MODEL.zip, or "
        "FILE.py:NAME"
    )


def _from_code(source: str, attribute: str) -> object:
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
