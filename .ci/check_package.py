"""Build the sdist, build the wheel from it, and use the wheel outside the checkout.

The wheel is used twice in a clean virtual environment: without extras, and then with `agents`.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import venv
import zipfile
from contextlib import chdir
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = {"dynclear_gym", "dynclear_baselines", "dynclear_agents", "dynclear_bench"}


def run(*command: str | Path, fails: bool = False) -> str:
    """What a command prints. It must succeed, or with `fails` it must not."""
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    require(bool(done.returncode) == fails, f"{command} gave {done.returncode}:\n{done.stdout}")
    return done.stdout


def require(holds: bool, otherwise: str) -> None:
    """Stop with a message unless something holds."""
    if not holds:
        sys.exit(f"check_package: {otherwise}")


def check_contents(wheel: Path) -> None:
    """The wheel holds every file of the four packages, and no other import name."""
    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if ".dist-info/" not in name}
    tops = {name.partition("/")[0] for name in names}
    require(tops == PACKAGES, f"the wheel's import names are {sorted(tops)}")
    expected = {f"{package}/py.typed" for package in PACKAGES}
    for package in PACKAGES:
        (folder,) = filter(Path.is_dir, [ROOT / package, ROOT / package.split("_")[1] / package])
        files = (path for path in folder.rglob("*.*") if "__pycache__" not in path.parts)
        expected |= {path.relative_to(folder.parent).as_posix() for path in files}
    require(expected <= names, f"the wheel lacks {sorted(expected - names)}")


def check_use(wheel: Path, home: Path) -> None:
    """The baselines run without torch, and the shipped agents with the extra."""
    venv.create(home, with_pip=True)
    python, dynclear = home / "bin" / "python", home / "bin" / "dynclear"
    install = python, "-m", "pip", "install", "--no-compile", "-c", ROOT / "constraints.txt"
    benchmark = dynclear, "benchmark", "--episodes", "3"

    run(*install, wheel)
    run(python, "-c", "import torch", fails=True)
    table = run(*benchmark)
    require("myopic-lp" in table and "pretrained-apg" not in table, f"without extras:\n{table}")
    refusal = run(*benchmark, "--agent", "pretrained", fails=True)
    require("dynclear-gym[agents]" in refusal, f"the extra is not named:\n{refusal}")

    run(*install, f"{wheel}[agents]")
    table = run(*benchmark, "--report", "report.html")
    require("pretrained-apg" in table, f"the shipped agent did not play:\n{table}")
    print(table)


def main() -> None:
    """Do all checks in a temporary folder."""
    os.environ.pop("PYTHONPATH", None)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        venv.create("builder", with_pip=True)
        run("builder/bin/python", "-m", "pip", "install", "-c", ROOT / "constraints.txt", "build")
        run("builder/bin/python", "-m", "build", "--outdir", "dist", ROOT)
        (wheel,) = Path(folder, "dist").glob("*.whl")
        check_contents(wheel)
        check_use(wheel, Path(folder, "venv"))


if __name__ == "__main__":
    main()
