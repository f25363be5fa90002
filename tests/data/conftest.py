import pytest

from dynclear_gym.data import tlc_download
from dynclear_gym.data.tables import columnar, source, streams


def pytest_collection_modifyitems(items):
    """Most small logs here have no income. A test of a warning asks for it with `pytest.warns`."""
    for item in items:
        if item.path.parent.name == "data":
            item.add_marker(pytest.mark.filterwarnings("ignore::dynclear_gym.data.DataWarning"))


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    """No test reads the user's cache, and none knows the address of the TLC's server."""
    monkeypatch.setenv("DYNCLEAR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(tlc_download, "BASE_URL", "")


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def write_file(content, name="log.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file


@pytest.fixture
def small_chunks(monkeypatch):
    """Cut even small files into many blocks and batches."""
    monkeypatch.setattr(streams, "FIRST_BLOCK", 150)
    monkeypatch.setattr(streams, "BLOCK", 90)
    monkeypatch.setattr(source, "_BATCH_ROWS", 2)
    monkeypatch.setattr(columnar, "BATCH_ROWS", 2)
