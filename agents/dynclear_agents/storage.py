"""The file of an agent or a checkpoint: safetensors, with one JSON record and a checksum."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from dynclear_gym.files import PathLike, atomic_path

if TYPE_CHECKING:
    from torch import Tensor

VERSION = 1
AGENT_FILE, CHECKPOINT_FILE = "agent.safetensors", "checkpoint.safetensors"

Arrays = dict[str, NDArray[np.generic]]
Record = dict[str, Any]
"""What JSON holds."""


def _checksum(record: object, arrays: Arrays) -> str:
    layout = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
    digest = hashlib.sha256(json.dumps([record, layout], sort_keys=True).encode())
    for name in sorted(arrays):
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()


def write(path: PathLike, kind: str, record: Record, tensors: Mapping[str, Tensor]) -> None:
    """Store a JSON record and named tensors atomically. `kind` is "agent" or "checkpoint"."""
    arrays = {name: np.array(value.detach().numpy(), order="C") for name, value in tensors.items()}
    header = {"kind": kind, "version": VERSION, "record": record}
    text = json.dumps({**header, "checksum": _checksum(record, arrays)})
    with atomic_path(path) as temporary:
        temporary.write_bytes(save(arrays, {"dynclear": text}))


def read(path: PathLike, kind: str) -> tuple[Record, Arrays]:
    """The record and the arrays, or an error that says what is wrong with the file."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"there is no {kind} at {path}")
    try:
        with safe_open(path, "numpy") as file:
            header = json.loads((file.metadata() or {})["dynclear"])
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        found, version = header["kind"], header["version"]
    except (SafetensorError, KeyError, TypeError, ValueError) as error:
        with path.open("rb") as start:
            if start.read(4) == b"PK\3\4":
                raise ValueError(
                    f"{path} is a zip file, not a DynClear {kind}. Stable-Baselines3's own files "
                    "hold pickles: if you trust this one, load it with PPO.load or its like"
                ) from None
        reason = "it has no DynClear record" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged, or is no DynClear {kind}: {reason}") from None
    if version != VERSION:
        raise ValueError(
            f"{path} has format version {version!r}, and this release reads version {VERSION}; "
            "upgrade dynclear-gym"
        )
    if header.get("checksum") != _checksum(header.get("record"), arrays):
        raise ValueError(f"{path} is damaged: its contents do not match its checksum")
    if found != kind:
        raise ValueError(f"{path} holds a DynClear {found}, but the {kind} file is needed")
    return header["record"], arrays
