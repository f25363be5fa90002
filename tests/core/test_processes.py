"""New processes: start-up, workers, and where compiled code is kept."""

import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numba
import numpy as np
import pytest

import dynclear_gym
from dynclear_gym.kernels import dense_clearing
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


def test_importing_only_registers_and_stepping_needs_no_heavy_library(tmp_path):
    code = """
        import sys, gymnasium as gym, dynclear_gym
        print("numba" in sys.modules)
        env = gym.make("DynClear/CorePeriphery-v0", render_mode="rgb_array")
        env.reset()
        env.step(env.action_space.sample())
        print(*{"cvxpy", "torch", "pandas", "matplotlib", "pyarrow"} & set(sys.modules))
    """
    assert python(tmp_path, code) == ["False"]


@pytest.mark.parametrize("method", ["spawn", "fork"] if os.name == "posix" else ["spawn"])
def test_workers_get_the_parents_results(tmp_path, method):
    code = f"""
        import multiprocessing, gymnasium as gym, numpy as np

        ID = "dynclear_gym:DynClear/CorePeriphery-v0"

        def rewards(envs):
            envs.reset(seed=0)
            return envs.step(np.zeros(envs.action_space.shape))[1]

        if __name__ == "__main__":
            native = gym.make_vec(ID, 64, n_threads=2)
            expected = rewards(native)  # the threads are running before the fork
            with multiprocessing.get_context({method!r}).Pool(1) as pool:
                print((pool.apply(rewards, (native,)) == expected).all())
            singles = gym.make_vec(ID, 2, "async", vector_kwargs={{"context": {method!r}}})
            print((rewards(singles) == expected[:2]).all())
            singles.close()
    """
    assert python(tmp_path, code) == ["True", "True"]


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_an_install_folder_that_cannot_hold_the_cache(tmp_path, home_is_writable):
    package = tmp_path / "dynclear_gym"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(dynclear_gym.__file__).parent, package, ignore=ignore)
    for folder in [path.parent for path in package.rglob("__init__.py")]:
        (folder / "__pycache__").touch()  # a file in its place stops root too
    home = tmp_path / "home"
    home.mkdir() if home_is_writable else home.touch()
    code = """
        import dynclear_gym
        from dynclear_gym.kernels.randomness import minus_log
        print(dynclear_gym.__file__, round(minus_log(0.606531), 4))
    """
    homes = {"HOME": str(home), "XDG_CACHE_HOME": str(home), "NUMBA_CACHE_DIR": ""}
    assert python(tmp_path, code, **homes) == [str(package / "__init__.py"), "0.5"]
    if sys.platform == "linux":
        assert any(tmp_path.rglob("*.nbc")) == home_is_writable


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
