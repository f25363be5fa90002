import tracemalloc
from collections import Counter
from datetime import timedelta

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from data.helpers import debts, episode_return, notes
from dynclear_baselines import MyopicLP, NoIntervention
from dynclear_gym.data import read_flows, read_graphs, tally

LOG = pd.DataFrame(
    [
        ("2024-01-01", "b10", "b2", 5),
        ("2024-01-01", "b2", "shop", 7),
        ("2024-01-01", "state", "b2", 2),
        ("2024-01-02", "b10", "state", 3),
        ("2024-01-02", "shop", "shop", 99),
        ("2024-01-02", "b2", "b10", 4),
    ],
    columns=["date", "from", "to", "amount"],
)


def read(frame=LOG, **keywords):
    return read_flows(frame, time="date", source="from", target="to", amount="amount", **keywords)


def test_flows_across_the_edge_become_external():
    trace = read(outside="state", floor=0)
    assert trace.names == ("b2", "b10", "shop")
    assert trace.liabilities.tolist() == [
        [[0, 0, 7], [5, 0, 0], [0, 0, 0]],
        [[0, 4, 0], [0, 0, 0], [0, 0, 0]],
    ]
    assert trace.assets.tolist() == [[2, 0, 0], [0, 0, 0]]
    assert trace.external_liabilities.tolist() == [[0, 0, 0], [0, 3, 0]]
    assert trace.report.dropped == {"from a node to itself": 1}


def test_the_network_may_be_listed_or_the_busiest():
    busiest = read(busiest=2, floor=0)
    assert busiest == read(nodes=["b2", "b10"], floor=0)
    assert busiest.external_liabilities.tolist() == [[7, 0], [0, 3]]
    listed = read(nodes=["shop", "idle", "b2"])
    assert listed.names == ("shop", "idle", "b2")
    assert "no row has 'idle'" in notes(listed)
    assert read(busiest=2, outside=["b2"]).names == ("b10", "shop")


def test_the_default_floor_does_not_swamp_small_amounts():
    assert read().external_liabilities.min() == 1
    assert read(scale=1e-6).external_liabilities.max() == pytest.approx(2e-6)


def test_without_an_amount_rows_are_counted_and_the_user_is_told():
    trace = read_flows(pd.concat([LOG, LOG]), "date", "from", "to")
    assert set(debts(trace).values()) == {2}
    assert "each row counts 1" in notes(trace)


@pytest.mark.parametrize(
    ("negative", "expected"),
    [("drop", {"AB": 5}), ("reverse", {"AB": 5, "BA": 2}), ("absolute", {"AB": 7})],
)
def test_negative_amounts(negative, expected):
    frame = pd.DataFrame({"date": "2024-01-01", "from": "A", "to": "B", "amount": [5, -2]})
    found = debts(read(frame, negative=negative))
    assert {
        debtor + creditor: amount for (_, debtor, creditor), amount in found.items()
    } == expected


@pytest.mark.parametrize(
    ("period", "frequency"),
    [
        ("1min", "min"),
        ("hourly", "h"),
        ("1D", "D"),
        ("1W", "W"),
        ("1M", "M"),
        ("Q", "Q"),
        ("1Y", "Y"),
    ],
)
@settings(max_examples=8)
@given(
    st.lists(st.tuples(st.integers(-(2**17), 2**17), *[st.integers(0, 4)] * 2), max_size=25),
    st.integers(1, 300),
)
def test_rounds_agree_with_the_periods_of_pandas(period, frequency, rows, stretch):
    rows = [(0, 0, 1), *rows]
    step = pd.Timedelta(seconds=1 if frequency in ("min", "h") else stretch)
    frame = pd.DataFrame(rows, columns=["time", "source", "target"])
    frame["time"] = pd.Timestamp("1970-01-01") + frame["time"] * step
    expected = Counter(
        (row.time.to_period(frequency).start_time, str(row.source), str(row.target))
        for row in frame.itertuples()
        if row.source != row.target
    )
    found = debts(read_flows(frame, period=period))
    assert {(pd.Timestamp(label), *ends): n for (label, *ends), n in found.items()} == expected


@pytest.mark.parametrize(
    ("keywords", "labels"),
    [
        ({"period": "3D", "start": "2023-12-30"}, ("2023-12-30", "2024-01-02")),
        ({"period": timedelta(hours=20)}, ("2024-01-01T00:00", "2024-01-01T20:00")),
        ({"period": "2W", "end": "2024-01-16"}, ("2024-01-01", "2024-01-15")),
        ({"period": "6M", "start": "2023-08"}, ("2023-07-01", "2024-01-01")),
        ({"end": pd.Timestamp("2024-01-02")}, ("2024-01-01",)),
    ],
)
def test_where_rounds_begin(keywords, labels):
    assert read(**keywords).round_labels == labels


@pytest.mark.parametrize("n_parties", [3, 400, 2**31 - 1])
@pytest.mark.parametrize("span", [2, 3_000, 10**12])
def test_every_way_of_summing_gives_the_same_totals(monkeypatch, n_parties, span):
    monkeypatch.setattr(tally, "_MERGE_AFTER", 50)
    rng, counter, expected = np.random.default_rng(0), tally.FlowTally(), Counter()
    times, parties = rng.integers(-span, span, 4), rng.integers(n_parties, size=5)
    for _ in range(10):
        rows = rng.choice(times, 40), *rng.choice(parties, (2, 40)), rng.integers(9, size=40) * 1.0
        counter.add(*rows)
        for *key, amount in zip(*rows, strict=True):
            expected[*key] += amount
    found = Counter()
    for *key, amount, _ in zip(*counter.total(), strict=True):
        found[*key] += amount
    assert found == expected
    assert counter.total().rows.sum() == 400


def test_a_node_table_adds_amounts_caps_and_attributes(write):
    table = "Node;Assets;External liabilities;Cap;Rural;Size;City\n"
    table += "b2;1,5;10;3;yes;40;Rome\nb10;0;;;25%;7;Oslo\nb3;1;1;1;0;1;Bern\n"
    trace = read(outside="state", floor=0, node_table=write(table))
    assert trace.assets.tolist() == [[3.5, 0, 0], [1.5, 0, 0]]
    assert trace.external_liabilities.tolist() == [[10, 0, 0], [10, 3, 0]]
    assert trace.caps.tolist() == [[3, np.inf, np.inf]] * 2
    assert {name: values.tolist() for name, values in trace.attributes.items()} == {
        "rural": [1, 0.25, 0]
    }
    for said in ("has 'b3', which", "no row for 'shop'", "'size' is no attr", "'city' is no attr"):
        assert said in notes(trace)
    limited = episode_return(trace, MyopicLP(), budget=5, gini_limit=0.5, gini="property")
    assert limited > episode_return(trace, NoIntervention(), budget=5)


def test_a_node_table_with_times_holds_round_by_round():
    table = pd.DataFrame({"node": "shop", "date": ["2024-01-02", "2025-01-01"], "assets": 6})
    trace = read(outside="state", node_table=table)
    assert trace.assets[:, 2].tolist() == [0, 6]
    assert "outside the rounds" in notes(trace)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"outside": "State"}, "no row has 'State' of outside; the rows have names such as 'b10'"),
        ({"outside": ["b2", "b10", "shop", "state"]}, "no party is left"),
        ({"nodes": ["b2", "b2"]}, "each node once"),
        ({"nodes": 2}, "write busiest=2"),
        ({"nodes": ["b2"], "busiest": 1}, "give one of them"),
        ({"nodes": ["b2"], "outside": ["b2"]}, "in both"),
        ({"busiest": 0}, "busiest must be"),
        ({"scale": 0}, "scale must be"),
        ({"negative": "flip"}, "negative must be one of"),
        ({"period": "0D"}, "period must be"),
        ({"period": 7}, "period must be"),
        ({"start": "01/02/2024"}, "start must be a date"),
        ({"start": "2024-02-01", "end": "2024-01-01"}, "must be before end"),
        ({"timezone": "Mars"}, "timezone must be"),
        ({"encoding": "klingon"}, "encoding must be"),
        ({"dayfirst": "yes"}, "dayfirst must be"),
        ({"node_table": pd.DataFrame({"node": ["x"], "cap": 1})}, "none of the network's nodes"),
        ({"node_table": pd.DataFrame({"node": ["b2"], "cap": -1})}, "position 0 .*negative"),
        ({"node_table": pd.DataFrame({"node": ["b2"] * 2, "cap": 1})}, "position 1 .*a second row"),
    ],
)
def test_bad_keywords_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        read(**keywords)


@pytest.mark.parametrize(
    ("first", "period", "message"),
    [
        ("1970-01-01", "1min", r"1,000,000 rounds.*run from 1970-01-01T00:00 to 2024"),
        ("2023-01-01", "1min", "100,000,000 rounds times nodes"),
    ],
)
def test_limits_are_refused_before_allocating(first, period, message):
    times = [first] + ["2024-01-01"] * 999
    frame = pd.DataFrame({"time": times, "source": range(1000), "target": "B"})
    tracemalloc.start()
    with pytest.raises(ValueError, match=message):
        read_flows(frame, period=period)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_a_large_sparse_network_stays_sparse(tmp_path):
    n = 20_000
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(n) % 3, "D")
    trace = read_flows(pd.DataFrame({"time": days, "source": range(n), "target": range(1, n + 1)}))
    assert [matrix.nnz for matrix in trace.liabilities] == [6667, 6667, 6666]
    trace.save(tmp_path / "chain.npz")
    assert (tmp_path / "chain.npz").stat().st_size < 300_000


def test_the_bis_claims_with_a_share_falling_due(shared_data):
    path = shared_data / "bis_lbs_quarterly_17.csv"
    columns = {"time": "date", "source": "debtor", "target": "creditor"}
    keywords = {"amount": "claims_usd_millions", "period": "1Q", "outside": ["Other countries"]}
    with pytest.raises(ValueError, match=r"row 4460 \('-1653.0'\), row 18762 .*negative="):
        read_flows(path, **columns, **keywords)
    trace = read_flows(path, **columns, **keywords, scale=0.05, negative="drop")
    assert (trace.n_nodes, trace.horizon) == (16, 98)
    assert trace.report.dropped == {"with a negative amount": 2}
    assert debts(trace)["2001-01-01", "France", "United Kingdom"] == pytest.approx(0.05 * 149_311)
    claims = pd.read_csv(path).query("claims_usd_millions > 0")
    due = (
        0.05
        * claims.groupby([claims["debtor"] == "Other countries", "date"])[keywords["amount"]].sum()
    )
    np.testing.assert_allclose(trace.liabilities.sum(axis=(1, 2)), due[False])
    np.testing.assert_allclose(trace.assets.sum(axis=1), due[True])
    returns = [
        episode_return(trace, policy, budget=1e4) for policy in (NoIntervention(), MyopicLP())
    ]
    assert returns[1] > returns[0] > 0


def test_graphs_become_rounds():
    first = nx.MultiDiGraph([("a", "b", {"weight": 2}), ("a", "b", {"weight": 3})])
    first.add_edge("a", "a", weight=9)
    first.add_node("a", assets=4, cap=1, poor=0.5)
    first.add_node("b", poor=0)
    second = nx.Graph([("b", "c", {"weight": 7})])
    second.add_node("c", external_liabilities=6, poor=1)
    trace = read_graphs({"May": first, "June": second}, attributes=["poor"])
    assert debts(trace) == {("May", "a", "b"): 5, ("June", "b", "c"): 7, ("June", "c", "b"): 7}
    assert trace.assets.tolist() == [[4, 0, 0], [0, 0, 0]]
    assert trace.external_liabilities.tolist() == [[0, 0, 0], [0, 0, 6]]
    assert trace.caps[0].tolist() == [1, np.inf, np.inf]
    assert trace.attributes["poor"].tolist() == [0.5, 0, 1]
    assert trace.report.dropped == {"from a node to itself": 1}


def test_one_graph_repeats_and_matches_its_adjacency_matrix():
    graph = nx.gnp_random_graph(12, 0.3, seed=0, directed=True)
    trace = read_graphs(graph, horizon=3, floor=1)
    np.testing.assert_array_equal(trace.liabilities, [nx.to_numpy_array(graph)] * 3)
    assert trace.external_liabilities.min() == 1


@pytest.mark.parametrize(
    ("graphs", "keywords", "message"),
    [
        (nx.DiGraph([(1, 2, {"weight": -1})]), {}, "'weight' of the edge from 1 to 2 in round 0"),
        (nx.DiGraph([(1, 2, {"weight": 1}), (2, 3, {})]), {}, "from 2 to 3 .* got None"),
        (nx.DiGraph([(1, 2)]), {"amount": "debt"}, "'debt' of the edge"),
        (nx.DiGraph([(1, 2)]), {"assets": "cash"}, "no node has that attribute"),
        (nx.DiGraph([(1, 2)]), {"attributes": "poor"}, "node 1 needs one value of 'poor'"),
        (nx.DiGraph([(1, 2)]), {"horizon": 10**9}, "limited to 1,000,000 rounds"),
        ([nx.DiGraph([(1, 2)])], {"horizon": 2}, "horizon repeats one graph"),
        (nx.DiGraph(), {}, "no nodes"),
        ([[1, 2]], {}, "must be a NetworkX graph"),
    ],
)
def test_bad_graphs_are_named(graphs, keywords, message):
    with pytest.raises(ValueError, match=message):
        read_graphs(graphs, **keywords)


def test_a_node_table_is_matched_by_its_index():
    flows = pd.DataFrame({"time": "2031-01-01", "source": [*"ABC"], "target": [*"BCA"]})
    nodes = pd.DataFrame({"assets": [30, 10, 20]}, index=[*"CAB"])
    assert read_flows(flows, node_table=nodes).assets.tolist() == [[10, 20, 30]]
