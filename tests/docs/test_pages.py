"""The examples in the README and the manual run, and their links lead somewhere."""

import re
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from docs.pages import PAGES, ROOT, blocks, prose
from docs.reader import follow, keep_small_and_offline

REAL_DATA = re.compile(r"(?:bis_lbs|eba2016|taxi_zone|venmo_weekly)_\w+\.csv|\w+_tripdata[\w.-]+")


def read(page):
    return page.read_text(encoding="utf-8")


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


@pytest.fixture
def _reader(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests/cases/files", tmp_path, dirs_exist_ok=True)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    keep_small_and_offline(monkeypatch)
    plt.switch_backend("Agg")
    yield
    plt.close("all")


@pytest.mark.usefixtures("_reader")
@pytest.mark.filterwarnings("error:.* is left out")  # a policy that fails is only a warning
@each([page for page in PAGES if any(blocks(read(page)))])
def test_the_examples_run(page, request):
    def provide(text):
        if any(not Path(name).exists() for name in REAL_DATA.findall(text)):
            for path in request.getfixturevalue("shared_data").glob("*.*"):
                shutil.copyfile(path, path.name)

    follow(read(page), str(page), provide)


@pytest.mark.usefixtures("_reader")
@pytest.mark.parametrize(
    "text",
    [
        "```python\nassert 1 == 2\n```",
        "1. In a list:\n\n    ```python\n    assert 1 == 2\n    ```",
        "<!-- not run -->\n```python\nprint(\n```",
        "```sh\ndynclear benchmark Trace \\\n  --scenario missing.npz --budget 1\n```",
        "<!-- not run -->\n```sh\ndynclear benchmark --no-such-flag\n```",
        "```sh\nmake nothing\n```",
        '```sh\npip install ".[agents,nothing]"\n```',
        "```sh\npython examples/nothing.py\n```",
        "```sh\nnothing\n```",
        "```bash\ndynclear --version\n```",
    ],
)
def test_a_wrong_example_fails(text):
    with pytest.raises((AssertionError, SyntaxError, SystemExit, FileNotFoundError)):
        follow(text, "page.md")


@each(PAGES)
def test_a_page_is_short(page):
    assert len(read(page).split()) <= 3_000


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(read(page)), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each(PAGES)
def test_the_links_lead_somewhere(page):
    text = re.sub(r"`.*?`", "", prose(read(page)), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
