import pytest

from dynclear_bench.speed import reading


def test_typed_and_plain_flows_give_one_trace(tmp_path):
    task = reading.typed_flows(tmp_path, 3000)
    assert " €" in (tmp_path / "typed.csv").read_text("utf-8")
    assert task.read() == task.baseline()


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_both_readers_of_trips_see_every_row(tmp_path, suffix):
    task = reading.trips(tmp_path, 3000, suffix)
    assert task.read().report.rows == task.baseline().num_rows == 3000


def test_every_generated_bank_owes_every_other(tmp_path):
    banks = reading.banks(tmp_path, 20, "max-entropy").read()
    assert len(banks.edges().amounts) == 20 * 19
