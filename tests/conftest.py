import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

SHARED = Path(os.environ.get("DYNCLEAR_SHARED", Path(__file__).parents[2] / "shared"))

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail if any test is skipped")


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("--no-skips") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nFailing because of --no-skips: some tests were skipped.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def _shared_folder(name):
    if not (SHARED / name).is_dir():
        pytest.skip(f"no shared {name}: put it in ../shared/{name}, or set DYNCLEAR_SHARED")
    return SHARED / name


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data, which is not part of the repository."""
    return _shared_folder("data")
