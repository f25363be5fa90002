import matplotlib
import pytest

from bench.samples import CORE, ODD_NAMES, SMALL, three_nodes
from dynclear_baselines import MyopicLP, RandomPolicy, Shortfall, Uniform
from dynclear_bench import compare


@pytest.fixture(autouse=True)
def _own_folders(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def results():
    policies = {"lp": MyopicLP(), "shortfall": Shortfall(), "both": [Uniform(), RandomPolicy()]}
    return compare(CORE, policies, episodes=7, seed=3, env_kwargs=SMALL, bound=True)


@pytest.fixture(scope="session")
def odd_results():
    """Policies and nodes whose names are markup in some format."""
    policies = dict(
        zip([*ODD_NAMES, "_a|b\n[red]\x1b$"], [Uniform(), Shortfall()] * 2, strict=True)
    )
    keywords = {"scenario": three_nodes(), "budget": 1}
    return compare("DynClear/Trace-v0", policies, env_kwargs=keywords)


@pytest.fixture
def eba(shared_data):
    """Runs a stress test of the EBA's banks."""
    from dynclear_bench import stress_test

    def run(**keywords):
        columns = {"equity": "cet1", "interbank_assets": "institutions"}
        file = shared_data / "eba2016_banks.csv"
        losses = {} if "loss_share" in keywords else {"loss_amounts": "loss_adverse_*"}
        return stress_test(file, columns=columns, **losses, **keywords)

    return run
