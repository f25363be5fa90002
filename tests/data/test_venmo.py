import json

import bson
import numpy as np
import pandas as pd
import pytest

from data.helpers import debts, episode_return, notes
from dynclear_baselines import MyopicLP, NoIntervention
from dynclear_gym.data import read_venmo

IDS = {name: str(2**61 + i) for i, name in enumerate(["ann", "bob", "cy", "di", "ed"])}


def record(day, actor, target, action="pay"):
    actor, user = (name and {"id": IDS[name], "username": name} for name in (actor, target))
    payment = {"actor": actor, "target": {"user": user}, "action": action, "note": "a,\n'b'"}
    return {"payment": payment | {"date_created": f"2018-07-{day}T23:47:05"}}


RECORDS = [
    record(23, "ann", "bob"),
    record(29, "ann", "bob"),
    record(29, "ann", "cy"),
    record(30, "bob", "ann", "charge"),
    record(30, "ann", "di"),
    record(30, "ann", "di"),
    record(31, "ed", "bob"),
    record(31, "ed", "cy"),
    record(31, "ann", None),
    record(31, None, "bob"),
]
FLAT = pd.json_normalize(RECORDS)
COUNTS = """week,payer,payee,transactions
2018-07-23,ann,bob,2
2018-07-23,ann,outside,1
2018-07-30,ann,bob,1
2018-07-30,ann,outside,2
2018-07-30,outside,bob,1
"""
FORMS = {
    "BSON": b"".join(bson.encode({"_id": bson.ObjectId(bytes(12))} | each) for each in RECORDS),
    "JSON Lines": "\n".join(map(json.dumps, RECORDS)),
    "CSV": FLAT.to_csv(index=False),
    "CSV without ids": FLAT.filter(regex="username|date|action").to_csv(index=False),
    "nested Parquet": pd.DataFrame(RECORDS).to_parquet(),
    "weekly counts": COUNTS,
}


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_papers_network(write, form):
    scenario = read_venmo(write(FORMS[form], "venmo"), busiest=1)
    counts = scenario.history
    assert debts(counts) == {("2018-07-23", "ann", "bob"): 2, ("2018-07-30", "ann", "bob"): 1}
    assert counts.external_liabilities.tolist() == [[1, 1], [2, 1]]
    assert counts.assets.tolist() == [[0, 0], [0, 1]]
    if form != "weekly counts":
        dropped = {"without a source or target": 2, "with neither end in the network": 1}
        assert scenario.report.dropped == dropped


def test_charges():
    assert "the target pays the actor" in notes(read_venmo(FLAT))
    assert debts(read_venmo(FLAT, charges="keep").history)["2018-07-30", "bob", "ann"] == 1
    assert read_venmo(FLAT, charges="drop").report.dropped["that are charges"] == 1
    assert "the actor always pays" in notes(read_venmo(FLAT.drop(columns="payment.action")))


def test_an_account_is_its_id_and_else_its_username():
    changed = FLAT.copy()
    changed.loc[1, "payment.actor.username"] = "ann-renamed"
    changed.loc[2, "payment.actor.id"] = None
    changed.loc[4, "payment.actor.username"] = None
    assert read_venmo(changed) == read_venmo(FLAT)
    shared = FLAT.replace({"ed": "di"})
    assert read_venmo(shared).names[3:] == (f"di ({IDS['di']})", f"di ({IDS['ed']})")
    assert read_venmo(FLAT.filter(regex=r"\.id|date")).names == tuple(IDS.values())


def test_ids_that_became_floats_need_identify(write):
    path = write(pd.read_csv(write(FORMS["CSV"])).to_csv(index=False))
    with pytest.raises(ValueError, match=r'digits are lost.*identify="username"'):
        read_venmo(path)
    assert read_venmo(path, identify="username") == read_venmo(FLAT)


def test_bad_input_is_named(write):
    with pytest.raises(ValueError, match="cut short at record 10"):
        read_venmo(write(FORMS["BSON"][:-9]))
    with pytest.raises(ValueError, match=r"row 2 .*a count cannot be negative"):
        read_venmo(write(COUNTS.replace(",2\n", ",-2\n", 1)))
    with pytest.raises(ValueError, match="use whole weeks"):
        read_venmo(write(COUNTS), period="1D")
    with pytest.raises(ValueError, match=r"no column 'payment\.date_created'.*found are 'a', 'b'"):
        read_venmo(write("a,b\n1,2\n"))


def test_amounts_are_gamma_with_the_papers_floor(write):
    scenario = read_venmo(write(COUNTS))
    episodes = [scenario.shock_at(key, 0, None)[0] for key in range(2000)]
    twice = np.array([episode.liabilities[0, 1] for episode in episodes])
    assert (twice.mean(), twice.var()) == pytest.approx((2, 2), rel=0.12)
    never_paid = np.array([episode.external_liabilities[1] for episode in episodes])
    assert never_paid.min() == 1
    assert never_paid.mean() == pytest.approx(1 + np.exp(-1), rel=0.04)  # of max(1, exponential)
    assert not any(episode.liabilities[1, 0] for episode in episodes)


def test_the_real_weekly_counts(shared_data):
    path = shared_data / "venmo_weekly_counts_2018.csv"
    scenario, rows = read_venmo(path), pd.read_csv(path)
    assert (scenario.n_nodes, scenario.horizon, scenario.report.dropped) == (199, 6, {})
    inner = rows.query("payer != 'outside' and payee != 'outside'")
    assert debts(scenario.history) == {tuple(row[:3]): row[3] for row in inner.to_numpy().tolist()}
    assert scenario.history.assets.sum() == rows.query("payer == 'outside'")["transactions"].sum()
    idle = [episode_return(scenario, NoIntervention(), seed, budget=100) for seed in (0, 0, 1)]
    assert idle[0] == idle[1] != idle[2]
    assert episode_return(scenario, MyopicLP(), budget=100) > idle[0] + 500
