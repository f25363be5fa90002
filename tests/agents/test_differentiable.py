import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from agents.tiny import BOX, SMALL, play, started
from dynclear_agents import clear, hindsight_allocations
from dynclear_agents.knapsack import fill, fill_or_save
from dynclear_agents.through_model.differentiable import DifferentiableEpisodes
from dynclear_agents.through_model.differentiable.clearing import paid_shares as torch_paid_shares
from dynclear_agents.through_model.differentiable.debts import stack_debts
from dynclear_baselines import MyopicLP, episode_bound
from dynclear_gym import Trace
from dynclear_gym.model import paid_shares


def networks(seed, copies, n):
    rng = np.random.default_rng(seed)
    debts = 0.01 + rng.exponential(size=(copies, n, n)) * (rng.random((copies, n, n)) < 0.6)
    external, cash = 0.01 + rng.exponential(size=(2, copies, n))
    return [torch.tensor(array, requires_grad=True) for array in (debts, external, cash)]


@given(st.integers(0, 10**6), st.integers(1, 20))
@settings(max_examples=15)
def test_payments_equal_the_kernels_and_the_fixed_points(seed, n):
    tensors = networks(seed, 3, n)
    payments = clear(*tensors).detach().numpy()
    for paid, *network in zip(payments, *(t.detach().numpy() for t in tensors), strict=True):
        debts, external, cash = network
        owed = iterate = external + debts.sum(1)
        np.testing.assert_allclose(paid, owed * paid_shares(debts, external, cash), rtol=1e-12)
        for _ in range(3000):
            iterate = np.minimum(owed, cash + (iterate / owed) @ debts)
        np.testing.assert_allclose(paid, iterate, rtol=1e-6)


@pytest.mark.parametrize("n", [1, 2, 7, 11])
def test_the_gradient_equals_finite_differences(n):
    assert torch.autograd.gradcheck(clear, networks(n, 2, n), atol=1e-6)


def test_a_coin_is_paid_once_by_each_defaulter_on_its_way():
    chain = torch.tensor([[0.0, 5, 0], [0, 0, 5], [0, 0, 0]])
    cash = torch.tensor([1.0, 0, 9], requires_grad=True)
    payments = clear(chain, torch.tensor([0.0, 0, 1]), cash)
    payments.sum().backward()
    assert payments.tolist() == [1, 1, 1]
    assert cash.grad.tolist() == pytest.approx([2, 1, 0])


@pytest.mark.parametrize("sparsely", [False, True])
@pytest.mark.parametrize("leak", [1e-3, 1e-7])
def test_the_gradient_on_an_almost_closed_cycle(sparsely, leak):
    debts = stack_debts([np.array([[0.0, 1], [1, 0]])], sparsely, torch.float64)
    cash = torch.tensor([[leak / 4, 0.0]], dtype=torch.float64, requires_grad=True)
    external = torch.tensor([[0.0, leak]], dtype=torch.float64)
    torch_paid_shares(debts, external, cash)[0, 1].backward()
    assert cash.grad[0].tolist() == pytest.approx([1 / leak] * 2, rel=1e-6)


def test_closed_cycles_and_idle_nodes_have_finite_gradients():
    debts = torch.tensor([[0.0, 2, 0], [1, 0, 0], [0, 0, 0]], requires_grad=True)
    cash = torch.zeros(3, requires_grad=True)
    payments = clear(debts, torch.zeros(3), cash)
    payments.sum().backward()
    assert payments.tolist() == [1, 1, 0]
    assert cash.grad.tolist() == [1, 0, 0]
    assert debts.grad.isfinite().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cash": [1.0, np.nan]}, "cash must be finite.*node 1"),
        ({"debts": -np.ones((2, 2))}, "debts must be finite and not negative"),
        ({"external_debts": [1.0]}, r"external_debts must have shape \(2,\)"),
        ({"cash": 1.0}, "cash must have shape"),
    ],
)
def test_clear_names_bad_input(change, message):
    good = {"debts": np.zeros((2, 2)), "external_debts": [1.0, 1], "cash": [1.0, 1]}
    with pytest.raises(ValueError, match=message):
        clear(**good | change)


@pytest.mark.parametrize("budget", [0.5, 3.0, 100.0])
def test_the_knapsack_spends_what_it_can_and_has_the_right_gradient(budget):
    _, priorities, room = networks(1, 3, 9)
    money = torch.full((3, 1), budget, dtype=torch.float64)
    allocation = fill(50 * priorities, room, money)
    assert ((allocation >= 0) & (allocation <= room)).all()
    torch.testing.assert_close(allocation.sum(1), room.sum(1).clamp(max=budget))
    money.requires_grad_()
    assert torch.autograd.gradcheck(fill, (priorities, room, money), atol=1e-5)
    saving = torch.zeros_like(money, requires_grad=True)
    assert torch.autograd.gradcheck(fill_or_save, (priorities, saving, room, money), atol=1e-5)


def test_one_huge_priority_does_not_level_the_others():
    priorities, room = torch.tensor([[1e4, 0.0, np.log(9.0), -1e4]]).float(), torch.ones(1, 4)
    allocation = fill(priorities, room, torch.tensor([[2.0]]))
    assert allocation[0].tolist() == pytest.approx([1, 0.25, 0.75, 0], abs=1e-6)


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("reward", ["payments", "log", list(range(8))])
def test_episodes_earn_what_the_environment_pays_with_the_right_gradient(storage, reward):
    env, _ = started("DynClear/Payday-v0", **SMALL, reward=reward, budget=16)
    episodes = DifferentiableEpisodes(
        [list(env.hindsight().shocks(0))] * 2, env.rules, storage, torch.float64
    )
    plan = torch.tensor(0.1 + 0.8 * np.random.default_rng(0).random((3, 2, 8)), requires_grad=True)

    def returns(plan):
        return episodes.play(lambda round, state: plan[round])

    money = plan.detach().numpy() * episodes.scale
    expected = [play(env, lambda state, k=k: money[state.round, k]) for k in range(2)]
    assert returns(plan).tolist() == pytest.approx(expected, rel=1e-6)
    assert torch.autograd.gradcheck(returns, plan, atol=1e-5, fast_mode=True)


@pytest.mark.parametrize("currency", [1e-6, 1, 1e12])
def test_hindsight_finds_the_optimum_that_the_myopic_lp_misses(currency):
    debts = np.tile([[0, 1, 0], [0, 0, 0], [0, 0, 0]], (2, 1, 1))
    arrays = debts, np.tile([2, 1, 3], (2, 1)), np.array([[0, 0, 0], [6, 0, 0]])
    trace = Trace(*(array * currency for array in arrays))
    env = gym.make("DynClear/Trace-v0", scenario=trace, budget=3 * currency).unwrapped
    plan = hindsight_allocations(trace, env.rules, 200)
    assert play(env, lambda state: plan[state.round]) / currency == pytest.approx(14, abs=0.05)


def test_hindsight_is_feasible_and_lies_between_the_myopic_lp_and_the_bound():
    envs = [started(BOX, seed, n_nodes=20, horizon=5, cap=3)[0] for seed in range(2)]
    plans = hindsight_allocations([env.hindsight() for env in envs], envs[0].rules, 40)
    assert plans.min() >= 0 and plans.max() <= 3 and plans.sum(2).max() <= 20
    for seed, (env, plan) in enumerate(zip(envs, plans, strict=True)):
        bound, replayed = episode_bound(env), play(env, lambda s, p=plan: p[s.round], seed)
        assert play(env, MyopicLP().allocate, seed) < replayed <= bound


def test_hindsight_refuses_what_it_cannot_optimise():
    env, _ = started(**SMALL, gini_limit=0.5)
    with pytest.raises(ValueError, match="gini_limit"):
        hindsight_allocations(env.hindsight(), env.rules)
    with pytest.raises(ValueError, match=r"\(10, 50\), but a trace has \(3, 8\)"):
        hindsight_allocations(env.hindsight(), started()[0].rules)


def test_the_gradient_flows_through_kept_cash_and_a_kept_budget():
    rules = {"budget": [9, 0, 2], "keep_cash": True, "keep_budget": True}
    env, _ = started("DynClear/Payday-v0", **SMALL, **rules)
    episodes = DifferentiableEpisodes(
        [list(env.hindsight().shocks(0))], env.rules, dtype=torch.float64
    )
    plan = torch.tensor(np.random.default_rng(0).random((3, 1, 8)) / 8, requires_grad=True)

    def returns(plan):
        return episodes.play(lambda round, state: plan[round] * state.budget)

    assert torch.autograd.gradcheck(returns, plan, atol=1e-5)


def test_hindsight_saves_the_fund_for_the_round_in_which_it_does_most():
    # A coin pays once in round 0, and three times, down a chain, in round 1.
    debts = np.zeros((2, 4, 4))
    debts[1, 1, 2] = debts[1, 2, 3] = 2
    trace = Trace(debts, [[2, 0, 0, 0], [0, 0, 0, 2]], np.zeros((2, 4)))
    env = started("DynClear/Trace-v0", scenario=trace, budget=[2, 0], keep_budget=True)[0]
    plan = hindsight_allocations(trace, env.rules, 300)
    assert play(env, lambda state: plan[state.round]) == pytest.approx(6, abs=0.1)
