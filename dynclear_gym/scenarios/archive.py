"""The file of a Trace, or of a scenario made from one: a NumPy .npz archive without pickles.

`header` is UTF-8 JSON. The liabilities are an edge list, and the other members are the Trace's
tables. docs/data.md lists them all. This module knows the format, and none of the classes.
"""

import json
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from tokenize import TokenError
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from dynclear_gym.files import PathLike, atomic_path
from dynclear_gym.kernels.types import Floats
from dynclear_gym.memory import require_memory
from dynclear_gym.model import checks
from dynclear_gym.scenarios.trace_matrices import (
    MAX_EDGES,
    MAX_NODE_ROUNDS,
    Edges,
    from_edges,
    locked,
    require_size,
    to_edges,
)
from dynclear_gym.scenarios.trace_report import ImportReport

FORMAT = "dynclear-trace"
VERSION = 2
_FIRST_VERSIONS = {"GammaAmounts": 1, "Resampled": 1, "Windows": 1, "Stressed": 2}
"""A file gets the lowest version that has its kinds, so that older releases open what they can."""

_MAX_HEADER_BYTES = 2**30
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, TokenError)
_MISSHAPEN = (KeyError, TypeError, AttributeError, RuntimeError)

Settings: TypeAlias = Mapping[str, str | float | Floats | None]


class Layer(NamedTuple):
    """A scenario made from the Trace, or from the layer before: its class and its arguments."""

    kind: str
    settings: Settings


class Contents(NamedTuple):
    """What a file holds: the arguments of the Trace, and the layers from the innermost."""

    trace: dict[str, Any]
    layers: Sequence[Layer] = ()


def write_archive(contents: Contents, path: PathLike) -> None:
    """Write the file, to exactly `path`."""
    trace, layers = contents
    edges, (horizon, n_nodes) = to_edges(trace["liabilities"]), trace["assets"].shape
    members: dict[str, NDArray[np.number] | None] = {
        **{name: np.asarray(getattr(edges, name), np.int32) for name in Edges._fields[:3]},
        "amounts": edges.amounts,
        "external_liabilities": trace["external_liabilities"],
        "assets": trace["assets"],
        "attributes": np.reshape(list(trace["attributes"].values()), (-1, n_nodes)),
        "caps": trace["caps"],
        "signals": trace["signals"],
    }
    derived = []
    for kind, settings in layers:
        arrays = {name: value for name, value in settings.items() if isinstance(value, np.ndarray)}
        plain = {name: value for name, value in settings.items() if name not in arrays}
        derived.append({"kind": kind, "settings": plain, "arrays": list(arrays)})
        members |= {f"{kind}.{name}": array for name, array in arrays.items()}
    header = {
        "format": FORMAT,
        "version": max((_FIRST_VERSIONS[layer.kind] for layer in layers), default=1),
        "horizon": horizon,
        "n_nodes": n_nodes,
        "n_edges": len(edges.amounts),
        "n_signals": 0 if trace["signals"] is None else trace["signals"].shape[2],
        "has_caps": trace["caps"] is not None,
        "dense": isinstance(trace["liabilities"], np.ndarray),
        "names": trace["names"],
        "round_labels": trace["round_labels"],
        "attributes": list(trace["attributes"]),
        "report": trace["report"] and asdict(trace["report"]),
        "derived": derived,
    }
    members = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8), **members}
    with (
        atomic_path(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name, array in members.items():
            if array is not None:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    npy.write_array(member, array, version=(1, 0), allow_pickle=False)


@contextmanager
def read_archive(path: PathLike) -> Iterator[Contents]:
    """Yield what the file holds. An error in the block is reported as a fault of the file."""
    with Path(path).expanduser().open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                yield _contents(archive)
        except (*_DAMAGE, *_MISSHAPEN, OSError) as error:
            raise ValueError(
                f"{path} is not a saved Trace, or is damaged ({error}); "
                "make one with `dynclear import` or Trace.save"
            ) from None
        except ValueError as error:
            raise ValueError(f"{path} cannot be opened as a Trace: {error}") from None


def is_scenario_file(path: PathLike) -> bool:
    """Whether a file has the members of a saved Trace."""
    try:
        with zipfile.ZipFile(Path(path).expanduser()) as archive:
            return {"header.npy", "debtors.npy"} <= set(archive.namelist())
    except (*_DAMAGE, OSError):
        return False


def _contents(archive: zipfile.ZipFile) -> Contents:
    header = json.loads(_member(archive, "header", _MAX_HEADER_BYTES).tobytes())
    if header["format"] != FORMAT:
        raise ValueError(f"its format is {header['format']!r:.40}, not {FORMAT!r}")
    if checks.count("version", header["version"]) > VERSION:
        raise ValueError(
            f"it has format version {header['version']}, and this release reads up to version "
            f"{VERSION}; upgrade dynclear-gym"
        )
    horizon, n_nodes = (checks.count(name, header[name]) for name in ("horizon", "n_nodes"))
    n_edges, n_signals = (checks.count(name, header[name], 0) for name in ("n_edges", "n_signals"))
    require_size(horizon, n_nodes, n_edges)
    cells, attributes, report = horizon * n_nodes, header["attributes"], header["report"]
    stored = sum(member.file_size for member in archive.infolist())
    matrices = 8 * cells * n_nodes if header["dense"] else 4 * cells + 16 * n_edges
    require_memory(stored + matrices, "opening it", "import fewer rounds or nodes")
    values = _member(archive, "attributes", len(attributes) * n_nodes)
    edges = Edges(*(_member(archive, name, n_edges) for name in Edges._fields))
    liabilities = from_edges(edges, horizon, n_nodes, bool(header["dense"]))
    del edges  # before the tables take their memory
    if report is not None:
        report = ImportReport(
            tuple(map(str, report["sources"])),
            int(report["rows"]),
            {reason: int(rows) for reason, rows in report["dropped"].items()},
            tuple(report["notes"]),
        )
    trace = {
        "liabilities": locked(liabilities) if isinstance(liabilities, np.ndarray) else liabilities,
        "external_liabilities": _member(archive, "external_liabilities", cells),
        "assets": _member(archive, "assets", cells),
        "names": header["names"],
        "caps": _member(archive, "caps", cells) if header["has_caps"] else None,
        "attributes": dict(zip(attributes, values, strict=True)),
        "signals": _member(archive, "signals", cells * n_signals) if n_signals else None,
        "round_labels": header["round_labels"],
        "report": report,
    }
    layers = []
    for layer in header["derived"]:
        kind = checks.choice("the kind of scenario", layer["kind"], _FIRST_VERSIONS)
        names = layer.get("arrays", ())
        arrays = {name: _member(archive, f"{kind}.{name}", MAX_NODE_ROUNDS) for name in names}
        layers.append(Layer(kind, layer["settings"] | arrays))
    return Contents(trace, layers)


def _member(archive: zipfile.ZipFile, name: str, most: int) -> NDArray[Any]:
    """One array, refused before it is allocated if it claims more than `most` numbers."""
    with archive.open(f"{name}.npy") as member:
        npy.read_magic(member)
        shape, _, dtype = npy.read_array_header_1_0(member)
        size = math.prod(shape)
        stored = archive.getinfo(f"{name}.npy").file_size
        if dtype.kind not in "iuf":
            raise ValueError(f"{name} must hold plain numbers, not {dtype}")
        if size > min(most, 2 * MAX_EDGES) or size * dtype.itemsize > stored:
            raise ValueError(f"{name} claims shape {shape}, which the file does not bear out")
        member.seek(0)
        return locked(npy.read_array(member, allow_pickle=False))
