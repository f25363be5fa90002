import inspect
import shlex

import pytest

from data import town
from data.test_saved_files import CLEAN, GERMAN
from data.test_venmo import COUNTS
from dynclear_bench.cli import main, make_parser
from dynclear_gym import Resampled, Trace, Windows, data


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder; return its status and what it printed."""
    monkeypatch.chdir(tmp_path)

    def run_line(line):
        status = main(shlex.split(line))
        return status, *capsys.readouterr()

    return run_line


def test_the_real_month_runs_from_file_to_comparison_table(run, shared_data):
    trips = shlex.quote(str(shared_data / "green_tripdata_2021-01.parquet"))
    status, said, _ = run(f"import tlc {trips}")
    assert status == 0
    assert "3  dated outside the file's month" in said
    scenario = "--scenario green_tripdata_2021-01.npz"
    status, table, _ = run(f"benchmark DynClear/Trace-v0 {scenario} --budget 100")
    assert status == 0
    for figure in ("6744", "8042", "12404"):
        assert figure in table.replace(",", "")


def test_flows_and_the_suggested_next_command(run, write):
    path = write(GERMAN, "my log.csv")
    status, said, _ = run("import flows 'my log.csv' --amount amount --period 1W --outside NA")
    assert status == 0
    assert Trace.load("my log.npz") == data.read_flows(
        path, amount="amount", period="1W", outside="NA"
    )
    assert run(said.splitlines()[-1].removeprefix("Try: dynclear"))[0] == 0


def test_split_windows_and_resampling(run, write):
    parts = data.read_flows(write(CLEAN)).split("2024-01-10")
    flags = "--split 2024-01-10 --window 3 --stride 2 --resample gamma --resample-unit 5"
    assert run(f"import flows log.csv {flags} --out sets/log.npz")[0] == 0
    for name, part in zip(("train", "test"), parts, strict=True):
        expected = Windows(Resampled(part, "gamma", 5), 3, 2)
        assert data.load_scenario(f"sets/log-{name}.npz") == expected


def test_venmo_and_safegraph(run, write, tmp_path):
    path = write(COUNTS, "venmo.csv")
    assert run("import venmo venmo.csv --busiest 1")[0] == 0
    assert data.load_scenario("venmo.npz") == data.read_venmo(path, busiest=1)
    keywords = town.write(tmp_path)
    flags = [
        f"--{name.replace('_', '-')} {shlex.quote(str(value))}"
        for name, value in keywords.items()
        if name != "data"
    ]
    assert run(f"import safegraph data.csv {' '.join(flags)}")[0] == 0
    assert Trace.load("data.npz") == data.read_safegraph(**keywords)


@pytest.mark.parametrize("reader", ["tlc", "flows", "venmo", "safegraph"])
def test_every_keyword_of_a_reader_is_a_flag(reader, capsys):
    with pytest.raises(SystemExit):
        make_parser().parse_args(["import", reader, "--help"])
    shown = capsys.readouterr().out.replace(",", " ").split()
    keywords = [*inspect.signature(getattr(data, f"read_{reader}")).parameters][1:-1]
    for keyword in [*keywords, *inspect.signature(data.Reading).parameters]:
        assert f"--{keyword.replace('_', '-')}" in shown


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("flows absent.csv", "there is no file absent.csv"),
        ("flows log.csv --time date", "the columns found are 'time', 'source'"),
        ("flows odd.csv", "set --dayfirst or --no-dayfirst"),
        ("flows odd.csv --dayfirst --amount amount", 'set --negative "drop"'),
        ("flows log.csv --out odd.csv", "odd.csv exists and is not a saved Trace"),
        ("flows log.csv --out .", "is a folder"),
        ("flows log.csv --stride 2", "--stride needs --window"),
        ("flows log.csv --split 0.9 --window 5", "window must be a whole number from 1 to 1"),
        ("tlc", "give either trip files, or months to download"),
        ("tlc log.csv --kind fhv", "--kind needs --month"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(run, write, tmp_path, line, message):
    write(CLEAN), write("time,source,target,amount\n01/02/2024,A,B,-1\n", "odd.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, said, error = run(f"import {line}")
    assert (status, said, error.count("\n")) == (1, "", 1)
    assert message in error
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_header_where_ignore_and_no_time(run, write):
    write("A,B,5,EUR\nA,World,5,EUR\nB,C,7,CHF\nC,A,900,Japanese yen\n", "q1.csv")
    line = "import flows q1.csv --no-time --header source,target,amount,currency --amount amount"
    status, said, error = run(line)
    assert (status, error) == (0, "")
    for advice in ("--where currency=EUR", "--ignore World", "--outside, or", "with --node-table"):
        assert advice in said
    assert run(f"{line} --where currency=EUR --where currency=CHF --ignore World")[0] == 0
    trace = Trace.load("q1.npz")
    assert (trace.round_labels, trace.liabilities.sum()) == (("q1",), 12)
