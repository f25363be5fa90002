import copy
import pickle
import subprocess
import sys
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from matplotlib import pyplot
from scipy.spatial.distance import pdist

from bench.samples import CORE, ODD_NAMES, SMALL, three_nodes
from dynclear_gym import Trace
from dynclear_gym.envs.rendering.layout import MAX_SHOWN, lay_out
from dynclear_gym.scenarios import CorePeriphery, Sparse


def started(mode, env_id="DynClear/Trace-v0", **keywords):
    keywords = keywords or {"scenario": three_nodes(), "budget": 2}
    env = gym.make(env_id, render_mode=mode, **keywords)
    env.reset(seed=0)
    return env


def orange(frame):
    """The pixels of the network's half that have the colour of an allocation."""
    return (frame[:, :540] == (230, 85, 13)).all(axis=2)


def test_text_shows_a_worked_round():
    env = started("ansi")
    assert env.render().startswith("Start: 5 owed")
    env.step(env.unwrapped.action_for([0.5, 0, 0]))
    lines = env.render().splitlines()
    assert lines[0] == "Round 1 of 2: 2.5 of 5 paid, 0.5 of 2 given"
    assert [line.split()[0] for line in lines[2:5]] == ODD_NAMES
    assert lines[2].split()[1:] == ["3", "0.5", "█" * 10 + "·" * 10, "50%"]


def under_all_rules(mode):
    """Node 0 gets 0.5 and has 1.5 for 3: it pays half, and 0.75 is lost. Node 1 gets 1.5 and 0.25
    from node 0, pays 1 and keeps 0.75. Node 2 has 0.25 for 1, and loses half of that."""
    rules = {"recovery": 0.5, "keep_cash": True, "keep_budget": True}
    env = started(mode, scenario=three_nodes(), budget=[4, 0], **rules)
    env.step(env.unwrapped.action_for([0.5, 1.5, 0]))
    return env


def test_text_shows_default_costs_kept_cash_and_the_fund():
    env = under_all_rules("ansi")
    lines = env.render().splitlines()
    assert lines[1].split()[:5] == ["node", "owed", "given", "destroyed", "kept"]
    assert [line.split()[3:5] for line in lines[2:5]] == [
        ["0.75", "0"],
        ["0", "0.75"],
        ["0.125", "0"],
    ]
    assert lines[5:8] == [
        "defaults destroyed 0.875, 0.875 so far",
        "the nodes keep 0.75 in cash",
        "the fund has 2 left",
    ]
    env.step(env.unwrapped.action_for([0, 0, 2]))
    assert "destroyed 0.958, 1.83 so far" in env.render()  # half of 1, and of 0.75 + 1/6
    assert "the fund has 0 left" in env.render()


def test_what_rounding_leaves_of_a_fund_is_not_shown():
    env = started("ansi", scenario=three_nodes(), budget=[1, 0], keep_budget=True)
    env.step(env.unwrapped.action_for([1 - 1e-9, 0, 0], np.float64))
    env.step(np.ones(3, np.float32))
    assert env.render().splitlines()[0].endswith("paid, 0 of 0 given")


def test_the_picture_marks_who_lost_money_and_who_kept_cash():
    frame = under_all_rules("rgb_array").render()
    pink, lilac, pale = (
        (frame == colour).all(axis=2)
        for colour in ((197, 27, 125), (188, 170, 235), (253, 208, 162))
    )
    top, right, left = np.s_[:200, :540], np.s_[200:, 280:540], np.s_[200:, :280]
    assert pink[top].sum() > pink[left].sum() > pink[right].sum() == 0
    assert lilac[right].sum() > lilac[top].sum() == lilac[left].sum() == 0
    assert all(mask[:, 600:].any() for mask in (pink, lilac, pale))  # their bars


def test_the_ring_is_around_the_node_that_got_the_money():
    centres = []
    for allocation in np.eye(3):
        env = started("rgb_array")
        assert not orange(env.render()).any()
        env.step(env.unwrapped.action_for(allocation))
        centres.append(np.argwhere(orange(env.render())).mean(axis=0))
    top, right, left = centres
    assert top[0] < right[0] == pytest.approx(left[0], abs=3)
    assert left[1] < top[1] < right[1]


def test_a_frame_does_not_depend_on_earlier_ones_and_survives_pickling():
    watched, unwatched = (started("rgb_array", CORE, **SMALL) for _ in range(2))
    first = watched.render()
    for env in (watched, unwatched):
        env.step(np.ones(8, np.float32))
    frame = watched.render()
    assert (frame.dtype, frame.shape) == (np.uint8, first.shape)
    assert (frame != first).any()
    for other in (unwatched, pickle.loads(pickle.dumps(watched)), copy.deepcopy(watched)):
        np.testing.assert_array_equal(other.render(), frame)


@pytest.mark.parametrize(
    "scenario", [CorePeriphery(3), CorePeriphery(13), CorePeriphery(), Sparse()]
)
def test_nodes_never_overlap_and_the_layout_is_fixed(scenario):
    nodes, places, radius = lay_out(scenario)
    assert len(set(nodes)) == min(scenario.n_nodes, MAX_SHOWN)
    assert pdist(places).min() > 2 * radius
    np.testing.assert_array_equal(lay_out(scenario).places, places)


def test_a_large_network_shows_its_largest_nodes():
    external = np.ones((1, 300))
    external[0, 200 : 200 + MAX_SHOWN] = 5
    nodes = lay_out(Trace(np.zeros((1, 300, 300)), external, 0 * external)).nodes
    assert sorted(nodes) == list(range(200, 200 + MAX_SHOWN))


def test_a_sparse_picture_takes_no_square_memory():
    env = started("rgb_array", "DynClear/Sparse-v0", n_nodes=8000, horizon=2)
    env.step(env.action_space.sample())
    tracemalloc.start()
    env.render()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8000**2 * 8 / 10


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", ["rgb_array", "ansi"])
@pytest.mark.parametrize("n", [1, 20])
def test_a_network_without_debts_or_budget(mode, n):
    nothing = Trace(
        np.zeros((1, n, n)), np.zeros((1, n)), np.zeros((1, n)), [f"$\\{i}$" for i in range(n)]
    )
    env = started(mode, scenario=nothing, budget=0, reward="log", log_epsilon=0.1)
    env.step(env.action_space.sample())
    frame = env.render()
    assert "0 of 0 paid" in frame if mode == "ansi" else not orange(frame).any()


def test_human_mode_draws_by_itself_and_closes_its_window():
    pyplot.close("all")
    with pytest.warns(UserWarning, match="no screen"):
        env = started("human")
    env.step(env.action_space.sample())
    assert any("Round 1 of 2" in text.get_text() for text in pyplot.gcf().texts)
    assert env.render() is None
    env.close()
    assert not pyplot.get_fignums()


def test_an_unused_render_mode_does_not_import_matplotlib():
    code = (
        f"import sys, gymnasium; e = gymnasium.make('dynclear_gym:{CORE}', render_mode='rgb_array',"
        "disable_env_checker=True); e.reset(); e.step(e.action_space.sample());"
        "sys.exit('matplotlib' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
