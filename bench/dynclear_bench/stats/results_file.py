"""The stored form of `Results`: one JSON object, with each table as a list a column."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dynclear_bench.stats.measurements import FUND_COLUMNS, Settings
from dynclear_gym.files import PathLike

FORMAT, VERSION = "dynclear-results", 5

_WHO = {"policy": str, "run": "int64"}
_TABLES: dict[str, dict[str, Any]] = {
    "episodes": {
        **_WHO,
        **dict.fromkeys(["episode", "seed"], "int64"),
        **dict.fromkeys(["return", "defaults", "budget_used", "gini", "decision_seconds"], float),
    },
    "rounds": {**_WHO, "episode": "int64", "round": "int64", "reward": float},
    "nodes": {**_WHO, "node": "int64", "name": str, "given": float},
    "funds": dict.fromkeys(FUND_COLUMNS, float) | {"policy": str},
}
"""The columns that a table has in every version.

Version 2 added what concerns unpaid debt. Version 3 added `mean_wait`, the money spent and kept,
the nodes' losses, and how each policy acted. Version 4 added the varied keywords, the nodes'
`surplus`, and how each row was played. Version 5 took `lost_on_sales` out of `default_cost`, and
added `by_sales`. None of these follows from what an older file holds, so it opens without them.
"""


def encode(parts: dict[str, Any]) -> str:
    """The text of a file with the fields of a `Results`."""
    plain = {
        name: part.replace(np.nan, None).to_dict("list") if name in _TABLES else part
        for name, part in parts.items()
    }
    return json.dumps({"format": FORMAT, "version": VERSION, **plain}) + "\n"


def read(path: PathLike) -> dict[str, Any]:
    """The fields of the `Results` in a file."""
    try:
        stored = json.loads(Path(path).expanduser().read_bytes())
    except ValueError as error:
        raise ValueError(
            f"{path} is damaged, or is not the .json file of Results.save: {error}"
        ) from None
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise ValueError(f"{path} holds no results: it was not written by Results.save")
    if stored.get("version") not in range(1, VERSION + 1):
        raise ValueError(
            f"{path} has format version {stored.get('version')!r}, and this release reads up "
            f"to version {VERSION}; upgrade dynclear-gym"
        )
    if stored["version"] == 1:
        stored["funds"] = dict.fromkeys(FUND_COLUMNS, ())
    try:
        parts = {name: pd.DataFrame(stored[name]).astype(kinds) for name, kinds in _TABLES.items()}
        parts |= {name: dict(stored[name]) for name in ("settings", "observes", "errors")}
        missing = Settings.__required_keys__ - set(parts["settings"])
        missing |= set(parts["episodes"]["policy"]) ^ set(parts["observes"])
        if missing:
            raise KeyError(min(missing))
        varied = list(parts["settings"].get("vary", {}).values())
        for name in _TABLES:
            table = parts[name].drop(columns=varied, errors="ignore")
            numbers = table.filter(regex="^(?!(policy|name)$|.*_(low|high)$)").astype(float)
            if not np.isfinite(numbers).all(axis=None):
                raise ValueError(f"a number in {name} is missing or infinite")
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {type(error).__name__}: {error}") from None
    return parts
