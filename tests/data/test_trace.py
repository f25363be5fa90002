import copy
import io
import json
import pickle
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from data.helpers import episode_return
from dynclear_baselines import Shortfall
from dynclear_gym import Resampled, Trace, Windows, memory
from dynclear_gym.data import ImportReport, load_scenario
from dynclear_gym.scenarios import GammaAmounts
from dynclear_gym.scenarios.trace_matrices import require_size

FORMATS = Path(__file__).parents[1] / "formats"


def arguments():
    """Four rounds of three nodes, with every optional part."""
    liabilities = np.arange(36.0).reshape(4, 3, 3) % 5 * (1 - np.eye(3))
    return {
        "liabilities": liabilities,
        "external_liabilities": 1 + np.arange(12.0).reshape(4, 3) / 4,
        "assets": np.arange(12.0).reshape(4, 3) % 3,
        "names": ["NA", "Café", "=1+1"],
        "caps": np.array([[1, 2, np.inf]] * 3 + [[3, 0, 1]]),
        "attributes": {"rural": [0, 0.5, 1]},
        "signals": np.linspace(0, 1, 24).reshape(4, 3, 2),
        "round_labels": ["2021-01-30", "2021-01-31", "2021-02-01", "2021-02-02"],
        "report": ImportReport(("log.csv",), 9, {"without a time": 2}, ("a note",)),
    }


def sparse_trace():
    given = arguments()
    return Trace(**given | {"liabilities": list(map(sparse.coo_array, given["liabilities"]))})


@pytest.fixture(params=["dense", "sparse"])
def trace(request):
    return Trace(**arguments()) if request.param == "dense" else sparse_trace()


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1.0])
@pytest.mark.parametrize(
    ("name", "place", "message"),
    [
        ("liabilities", (2, 1, 0), "liabilities of round 2 .* at node 1, creditor 0"),
        ("external_liabilities", (2, 1), "external_liabilities .* at round 2, node 1"),
        ("assets", (3, 0), "assets .* at round 3, node 0"),
        ("signals", (1, 2, 0), "signals .* at round 1, node 2"),
    ],
)
def test_a_bad_amount_names_the_argument_the_node_and_the_round(name, place, message, bad):
    given = arguments()
    given[name][place] = bad
    with pytest.raises(ValueError, match=message):
        Trace(**given)
    given["liabilities"] = list(map(sparse.csr_array, given["liabilities"]))
    with pytest.raises(ValueError, match=message):
        Trace(**given)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("liabilities", np.zeros((3, 3, 3)), "liabilities must hold 4 matrices"),
        ("liabilities", np.zeros((4, 3, 2)), r"liabilities of round 0 must have shape \(3, 3\)"),
        ("liabilities", np.ones((4, 3, 3)), "round 0 has node 0 owing itself"),
        ("liabilities", None, "liabilities must hold 4 matrices"),
        ("external_liabilities", [1, 2, 3], r"must have shape \(rounds, nodes\)"),
        ("assets", [[1, 2, 3], [1]], "assets must be real numbers in rows of equal length"),
        ("assets", np.ones((3, 4)), r"assets must have shape \(4, 3\)"),
        ("caps", [[1, 1, 1]] * 3 + [[1, np.nan, 1]], "caps .* at round 3, node 1"),
        ("names", ["a", "b", "a"], "'a' appears 2 times"),
        ("names", "abc", "names must be a list"),
        ("round_labels", ["a"], "round_labels must have 4 entries"),
        ("attributes", {"rural": [0, 2, 0]}, "'rural' must be between 0 and 1.* node 1"),
    ],
)
def test_a_misshapen_argument_is_named(name, value, message):
    with pytest.raises(ValueError, match=message):
        Trace(**arguments() | {name: value})


def test_limits_are_refused_before_allocating():
    huge = np.broadcast_to(0.0, (10**5, 10**5))
    with pytest.raises(ValueError, match="100,000,000 rounds times nodes"):
        Trace(None, huge, huge)
    wide = np.broadcast_to(0.0, (1, 10**5))
    with pytest.raises(ValueError, match=r"500,000,000 edges.*sparse matrices"):
        Trace([huge], wide, wide)
    with pytest.raises(ValueError, match="5,000,000 nodes"):
        require_size(1, 5_000_001)


def test_a_trace_cannot_be_changed(trace):
    given = arguments()
    own = Trace(**given)
    given["assets"][0, 0] = given["liabilities"][0, 0, 1] = 99
    assert own == trace
    for twin in (trace, copy.deepcopy(trace), pickle.loads(pickle.dumps(trace))):
        assert twin == trace
        shock = twin.shock(1)
        entries = (
            shock.liabilities.data if sparse.issparse(shock.liabilities) else shock.liabilities
        )
        for array in (entries, *shock[1:], twin.attributes["rural"]):
            assert not array.flags.writeable


def test_read_only_tables_are_shared_and_all_others_copied():
    zeros, table = np.zeros((500, 1, 1)), np.ones((500, 1))
    view = table[:]
    view.setflags(write=False)
    trace = Trace(zeros, view, table, caps=[2])
    table[0] = 7
    assert trace.external_liabilities[0] == trace.assets[0] == 1
    for twin in (trace[100:], trace.replace(names=["a"])):
        assert np.shares_memory(twin.assets, trace.assets)
        assert np.shares_memory(twin.liabilities, trace.liabilities)
        assert twin.caps.strides[0] == 0
    table[0] = -1
    table.setflags(write=False)
    with pytest.raises(ValueError, match=r"assets .* at round 0, node 0"):
        trace.replace(assets=table)


def test_loading_holds_each_table_once(tmp_path):
    table = np.ones((100, 5000))
    Trace([sparse.csc_array((5000, 5000))] * 100, table, table).save(tmp_path / "wide.npz")
    tracemalloc.start()
    Trace.load(tmp_path / "wide.npz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 24 * table.size  # two float64 tables and one int32 index


def test_a_file_too_large_for_the_memory_is_refused_with_the_amount(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_free_bytes", lambda: 1e9)
    path = rewritten(tmp_path / "large.npz", {"n_nodes": 10_000})
    with pytest.raises(ValueError, match=r"needs 3\.20 GB of memory, but only 1\.00"):
        Trace.load(path)


def test_equality_sees_every_part_but_the_report(trace):
    given = arguments()
    for name in ("liabilities", "external_liabilities", "assets", "caps", "signals"):
        assert trace.replace(**{name: given[name] / 2}) != trace
    for name in ("names", "round_labels", "attributes", "caps"):
        assert trace.replace(**{name: None}) != trace
    assert trace.replace(report=None) == trace


@pytest.mark.parametrize("rounds", [slice(1, 3), slice(None, None, 2), slice(None, None, -1)])
def test_slices(trace, rounds):
    given = arguments()
    by_round = ("liabilities", "external_liabilities", "assets", "caps", "signals", "round_labels")
    assert trace[rounds] == Trace(**given | {name: given[name][rounds] for name in by_round})


def test_split_by_share_count_or_label(trace):
    assert trace.split(0.5) == trace.split(2) == trace.split("2021-02") == (trace[:2], trace[2:])
    for at in (0.01, 1.0, 4, "2021-01"):
        with pytest.raises(ValueError, match=r"leaves one part .* empty"):
            trace.split(at)
    with pytest.raises(ValueError, match="they run from 2021-01-30 to 2021-02-02"):
        trace.split("2022")


def test_a_saved_trace_is_the_same_in_an_environment(trace, tmp_path):
    path = tmp_path / "no suffix"
    trace.save(path)
    loaded = Trace.load(path)
    assert (loaded, loaded.report, type(loaded.liabilities)) == (
        trace,
        trace.report,
        type(trace.liabilities),
    )
    assert list(tmp_path.iterdir()) == [path]
    expected = episode_return(Trace(**arguments()), Shortfall(), budget=2)
    assert episode_return(str(path), Shortfall(), budget=2) == pytest.approx(expected)
    with np.load(path, allow_pickle=False) as members:
        assert all(members[name].dtype.kind in "iuf" for name in members)


def test_the_stored_files_of_version_1_still_open():
    stored = Trace.load(FORMATS / "trace-v1.npz")
    assert (stored, stored.report) == (Trace(**arguments()), arguments()["report"])
    expected = Windows(Resampled(sparse_trace(), "gamma", unit=0.5, floor=0.25), 2, stride=2)
    assert load_scenario(FORMATS / "resampled-windows-v1.npz") == expected
    assert load_scenario(FORMATS / "gamma-amounts-v1.npz") == GammaAmounts(stored, floor=2)
    with pytest.raises(ValueError, match=r"holds a Windows scenario.*load_scenario"):
        Trace.load(FORMATS / "resampled-windows-v1.npz")


def rewritten(path, header=None, **arrays):
    """The stored Trace, with some of its header or members changed."""
    with np.load(FORMATS / "trace-v1.npz") as stored:
        members = dict(stored) | arrays
    text = json.dumps(json.loads(members["header"].tobytes()) | (header or {}))
    np.savez(path, **members | {"header": np.frombuffer(text.encode(), np.uint8)})
    return path


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": {"version": 3}}, "format version 3.*upgrade dynclear-gym"),
        ({"header": {"format": "other"}}, "its format is 'other'"),
        ({"header": {"n_nodes": 10**9}}, "limited to 5,000,000 nodes"),
        ({"header": {"derived": [{"kind": "Other"}]}}, "kind of scenario must be one of"),
        ({"header": {"report": 3}}, "damaged"),
        ({"assets": np.full((4, 3), np.nan)}, "assets .* at round 0, node 0"),
        ({"assets": np.array([{}], object)}, "assets must hold plain numbers"),
        ({"amounts": np.ones(999)}, "amounts claims shape"),
    ],
)
def test_a_newer_or_altered_file_gets_a_clear_error(tmp_path, changes, message):
    with pytest.raises(ValueError, match=rf"bad\.npz .*{message}"):
        Trace.load(rewritten(tmp_path / "bad.npz", **changes))


def test_damage_anywhere_is_an_error_or_harmless(tmp_path):
    whole, path = (FORMATS / "trace-v1.npz").read_bytes(), tmp_path / "bad.npz"
    flipped = [
        whole[:i] + bytes([whole[i] ^ 0x21]) + whole[i + 1 :] for i in range(0, len(whole), 13)
    ]
    np.savez(other := io.BytesIO(), a=[1])
    expected, errors = Trace(**arguments()), 0
    for content in [b"", b"a,b\n1,2\n", other.getvalue(), whole[:-30], *flipped]:
        path.write_bytes(content)
        try:
            assert Trace.load(path) == expected
        except ValueError as error:
            assert "bad.npz" in str(error)
            errors += 1
    assert errors > len(flipped) / 2


def test_a_failed_save_keeps_the_old_file(trace, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError("no space left")

    trace.save(tmp_path / "trace.npz")
    with monkeypatch.context() as patch, pytest.raises(OSError, match="no space"):
        patch.setattr(zipfile.ZipFile, "open", full)
        trace[:1].save(tmp_path / "trace.npz")
    assert [Trace.load(path) for path in tmp_path.iterdir()] == [trace]


def test_opening_a_dense_trace_imports_no_table_library():
    code = (
        "import sys; from dynclear_gym import Trace; Trace.load(sys.argv[1]); "
        "print([name for name in ('pandas', 'pyarrow', 'scipy.sparse') if name in sys.modules])"
    )
    command = [sys.executable, "-c", code, FORMATS / "trace-v1.npz"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "[]\n"
