"""HiGHS beside forks, signals and other users of it. Each case has a process of its own."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and SIGINT")

# Rows of random whole numbers, each to be split in half: branch and bound needs hours for six.
SPLIT = """
import numpy as np
from dynclear_baselines.solvers.program import Program, solve_integer

def split(rows, time_limit):
    sizes = np.random.default_rng(0).integers(1, 100, (rows, 10 * rows)).astype(float)
    program = Program(sizes.sum(axis=0), sizes, sizes.sum(axis=1) // 2, np.ones(10 * rows))
    return solve_integer(program, np.ones(10 * rows, bool), time_limit, 0)[1]
"""


def run(program):
    return subprocess.run(
        [sys.executable, "-c", SPLIT + program], timeout=120, capture_output=True, text=True
    )


def test_a_forked_child_solves_after_its_parent_used_a_pool_of_workers():
    ended = run("""
import highspy, multiprocessing
theirs = highspy.Highs()
theirs.setOptionValue("threads", 3)
theirs.addBinary(obj=-1)
theirs.run()
in_parent = split(1, 60)
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(split, (1, 60)).get(60) == in_parent > 0
""")
    assert ended.returncode == 0, ended.stderr


def test_ctrl_c_ends_a_solve_and_lets_the_process_exit():
    ended = run("""
import os, signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
split(1, 60)
threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    split(6, 3600)
except KeyboardInterrupt:
    print("interrupted")
""")
    assert (ended.stdout, ended.returncode) == ("interrupted\n", 0), ended.stderr
