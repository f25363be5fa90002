"""Tables as people save them: any format in, chunks of names, numbers and times out."""

from dynclear_gym.data.tables.cells import Cells, Chunk, Unreadable
from dynclear_gym.data.tables.formats import Data
from dynclear_gym.data.tables.header import Schema, simplified
from dynclear_gym.data.tables.names import Names, clean_name, listed_names, name_order, read_names
from dynclear_gym.data.tables.numbers import read_numbers
from dynclear_gym.data.tables.selection import Currencies
from dynclear_gym.data.tables.source import Mask, Reading, ReadingOptions
from dynclear_gym.data.tables.table import Dataset, open_tables
from dynclear_gym.data.tables.times import NO_TIME, read_times

__all__ = [
    "NO_TIME",
    "Cells",
    "Chunk",
    "Currencies",
    "Data",
    "Dataset",
    "Mask",
    "Names",
    "Reading",
    "ReadingOptions",
    "Schema",
    "Unreadable",
    "clean_name",
    "listed_names",
    "name_order",
    "open_tables",
    "read_names",
    "read_numbers",
    "read_times",
    "simplified",
]
