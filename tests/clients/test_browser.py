import os
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image

from bench.samples import three_nodes
from dynclear_bench.cli import main

pytestmark = pytest.mark.clients
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1000,4500"
)


def test_the_report_shows_in_a_browser(tmp_path, monkeypatch):
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if browser is None:
        pytest.skip("needs chromium or google-chrome on the PATH")
    monkeypatch.chdir(tmp_path)
    three_nodes().save("three.npz")
    words = "benchmark Trace --scenario three.npz --budget 1 --report out.html --checkpoint work"
    assert main([*words.split(), "--policy", "<b>=uniform", "=1+1=shortfall", "$x_=random"]) == 0

    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    command = [browser, *FLAGS.split(), *["--no-sandbox"] * as_root, "--user-data-dir=profile"]
    command += ["--host-resolver-rules=MAP * ~NOTFOUND"]  # the page must need no network
    command += ["--dump-dom", "--screenshot=page.png", (tmp_path / "out.html").as_uri()]
    document = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    assert all(f">{name}</td>" in document for name in ("&lt;b&gt;", "=1+1", "$x_"))
    assert "<b>" not in document
    pixels = np.asarray(Image.open("page.png").convert("RGB"))
    rows = np.flatnonzero((pixels == (31, 119, 180)).all(axis=2).any(axis=1))
    assert np.ptp(rows) > 1000, "the first policy's colour is in the first and in the last plot"
