"""What differs on a Mac or on Windows, as far as it can be imitated."""

import io
import re
import sys
from pathlib import Path

import pytest

from core.small import make, random_trace
from dynclear_gym import memory
from dynclear_gym.files import require_writable
from dynclear_gym.shell import command_line


def test_text_frames_pass_a_cp1252_pipe(monkeypatch):
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    trace = random_trace(n=2, names=["Zürich", "東京"])
    env = make("DynClear/Trace-v0", scenario=trace, render_mode="ansi")
    env.reset(), env.step([1, 1])
    print(env.render(), flush=True)
    assert re.search(r"Zürich .* #+\.* +\d+%\n\?\? ", pipe.buffer.getvalue().decode("cp1252"))


@pytest.mark.parametrize(
    ("platform", "line"),
    [("linux", r"a 'C:\my data.csv' x=1,2"), ("win32", r'a "C:\my data.csv" "x=1,2"')],
)
def test_a_command_is_quoted_for_the_users_shell(platform, line, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        assert command_line(["a", r"C:\my data.csv", "x=1,2"]) == line


def test_memory_is_finite_without_proc(monkeypatch):
    def missing(path):
        raise FileNotFoundError(path)

    monkeypatch.setattr(memory, "_figures", missing)
    monkeypatch.setattr(memory.os, "sysconf", {"SC_PHYS_PAGES": 10**4, "SC_PAGE_SIZE": 10**4}.get)
    with pytest.raises(ValueError, match=r"only 0\.10 GB"):
        memory.require_memory(2 * 10**8, "this", "ask for less")


def test_a_file_that_another_program_holds_is_found_before_the_run(tmp_path, monkeypatch):
    (file := tmp_path / "open.csv").write_text("kept")
    require_writable(file)
    assert file.read_text() == "kept"

    def locked(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "open", locked)
    with pytest.raises(PermissionError, match="Excel"):
        require_writable(file)


def test_the_makefile_needs_nothing_newer_than_make_3_81():
    text = (Path(__file__).parents[2] / "Makefile").read_text()
    assert not re.search(r"--output-sync| -O\b|\.ONESHELL|\.SHELLFLAGS|!=|::=|&:|\$\(file ", text)
