"""Readers that turn files into a Trace, or into a scenario made from one."""

from dynclear_gym.data.banks.reader import read_banks
from dynclear_gym.data.flows import read_flows
from dynclear_gym.data.graphs import read_graphs
from dynclear_gym.data.ledger import DataWarning
from dynclear_gym.data.safegraph.reader import read_safegraph
from dynclear_gym.data.tables.source import Reading
from dynclear_gym.data.tlc import read_tlc
from dynclear_gym.data.tlc_download import download_tlc
from dynclear_gym.data.venmo import read_venmo
from dynclear_gym.scenarios.reconstruction import reconstruct
from dynclear_gym.scenarios.trace_file import load_scenario
from dynclear_gym.scenarios.trace_report import ImportReport

__all__ = [
    "DataWarning",
    "ImportReport",
    "Reading",
    "download_tlc",
    "load_scenario",
    "read_banks",
    "read_flows",
    "read_graphs",
    "read_safegraph",
    "read_tlc",
    "read_venmo",
    "reconstruct",
]
