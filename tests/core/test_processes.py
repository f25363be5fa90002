"""New processes: start-up, workers, and where compiled code is kept."""

import os
import re
import runpy
import subprocess
import sys
import textwrap

import numba
import numpy as np
import pytest

from dynclear_gym.kernels import dense_clearing, jit
from dynclear_gym.kernels.stages import Stored, fetch, make_stage, run
from dynclear_gym.scenarios import generated


def python(folder, code, **environment):
    (folder / "script.py").write_text(textwrap.dedent(code))
    done = subprocess.run(
        [sys.executable, "script.py"],
        cwd=folder,
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_importing_is_light_and_workers_get_the_parents_results(tmp_path):
    methods = ["spawn", "fork"] if os.name == "posix" else ["spawn"]
    code = f"""
        import multiprocessing, sys, gymnasium as gym, numpy as np, dynclear_gym

        ID = "dynclear_gym:DynClear/CorePeriphery-v0"

        def rewards(envs):
            envs.reset(seed=0)
            return envs.step(np.zeros(envs.action_space.shape))[1]

        if __name__ == "__main__":
            print("numba" not in sys.modules)
            native = gym.make_vec(ID, 64, n_threads=2, render_mode="rgb_array")
            expected = rewards(native)  # the threads are running before the fork
            print(not {{"cvxpy", "torch", "pandas", "matplotlib", "pyarrow"}} & set(sys.modules))
            with multiprocessing.get_context({methods[-1]!r}).Pool(1) as pool:
                print((pool.apply(rewards, (native,)) == expected).all())
            for method in {methods}:
                singles = gym.make_vec(ID, 1, "async", vector_kwargs={{"context": method}})
                print((rewards(singles) == expected[:1]).all())
                singles.close()
    """
    assert python(tmp_path, code) == ["True"] * (3 + len(methods))


@jit.kernel()
def _write_parts(own, out):
    flag, (single, small), strided, nothing, large = fetch(own)
    out[0], out[1], out[2], out[3] = flag, single, small, strided[1, 2]
    out[4], out[5] = nothing is None, large


@jit.kernel()
def _run(stage, out):
    run(stage, (out,))


def test_a_stage_gets_its_own_storage_back_whatever_its_types():
    out, table = np.zeros(6), np.arange(24.0).reshape(4, 6)
    own = True, (np.float32(1.5), np.int8(-3)), table[::2, ::-2], None, 2**40
    _run(make_stage(_write_parts, own, numba.typeof(out)), out)
    assert out.tolist() == [1, 1.5, -3, 13, 1, 2**40]
    with pytest.raises(TypeError, match="only numbers, arrays and tuples"):
        Stored.of((1.0, "text"))


def test_the_compiler_cannot_be_turned_off_in_silence(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(RuntimeError, match=r"NUMBA_DISABLE_JIT.*unset"):
        runpy.run_path(jit.__file__)


def test_an_install_folder_that_cannot_hold_the_cache(tmp_path):
    (tmp_path / "__pycache__").touch()  # a file in its place stops root too
    (tmp_path / "home").touch()
    code = """
        import pathlib
        from dynclear_gym.kernels.jit import kernel

        def double(x):
            return 2 * x

        print(kernel()(double)(3), len(list(pathlib.Path().rglob("*.nbc"))))
        pathlib.Path("home").unlink()  # now the user's cache folder can be made
        print(kernel()(double)(4), len(list(pathlib.Path().rglob("*.nbc"))))
    """
    home = str(tmp_path / "home")
    printed = python(tmp_path, code, HOME=home, XDG_CACHE_HOME=home, NUMBA_CACHE_DIR="")
    assert printed[::2] == ["6", "8"]
    if sys.platform == "linux":
        assert printed[1::2] == ["0", "1"]


def test_the_cache_survives_edits_damage_and_a_full_disk(tmp_path):
    header = "from dynclear_gym.kernels.jit import kernel\n"
    (tmp_path / "outer.py").write_text(
        f"{header}from inner import inner\n@kernel()\ndef outer(x): return inner(x) + 1"
    )
    code = """
        import importlib, pathlib, resource, signal, sys
        sys.dont_write_bytecode = True

        def call(factor):
            source = f"FACTOR = {factor}\\n@kernel()\\ndef inner(x): return FACTOR * x"
            pathlib.Path("inner.py").write_text(HEADER + source)
            sys.modules.pop("inner", 0), sys.modules.pop("outer", 0)
            outer = importlib.import_module("outer").outer
            print(f"{outer(10)},{sum(outer.stats.cache_hits.values())}")

        call(2), call(2), call(30)
        for path in pathlib.Path().rglob("*.nbc"):
            path.write_bytes(b"")
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))
        call(30)
    """.replace("HEADER", repr(header))
    assert python(tmp_path, code, NUMBA_CACHE_DIR="") == ["21,0", "21,1", "301,0", "301,0"]


@pytest.mark.parametrize(
    ("kernel", "arguments"),
    [
        (dense_clearing._eliminate, (dense_clearing.workspace(9), 10, 4)),
        (generated.add_random_debts, (np.ones(9), np.uint64(0), np.ones(9))),
    ],
)
def test_inner_loops_use_vector_instructions(kernel, arguments):
    options = {key: kernel.targetoptions[key] for key in ("error_model", "fastmath", "_nrt")}
    fresh = numba.njit(**options)(kernel.py_func)  # cached code cannot be inspected
    fresh(*arguments)
    assert re.search(
        r"<\d+ x double> @llvm.fmuladd|fmul .*<\d+ x double>",
        fresh.inspect_llvm(fresh.signatures[0]),
    )
