"""Whether a column's dates have the day or the month first."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from dynclear_gym.data.tables import dates
from dynclear_gym.data.tables.cells import Cells


def is_day_first(text: str, cells: Cells) -> bool:
    """What the user says, or else what the column of this text shows by days past the 12th."""
    if (given := cells.table.reading.dayfirst) is not None:
        return given
    order = cells.settle("order", lambda: _shown_order(cells, whole=False))
    if _order(text) not in (order, "either", ""):
        _shown_order(cells, whole=True)  # raises, with a row of each kind
    return order == "day"


def _shown_order(cells: Cells, whole: bool) -> str:
    """Either "day" or "month", by the `whole` column or by the first chunk that tells."""
    examples: dict[str, str] = {}
    with closing(cells.table.chunks(cells.key)) as chunks:
        for chunk in chunks:
            days = chunk[cells.key]
            if days.is_text:  # without their clocks, few values differ
                days = replace(days, values=pc.replace_substring_regex(days.values, r" \d+:.*", ""))
            values, codes = days.distinct()
            orders = np.array([_order(value) for value in values])
            for order in {"day", "month", "either"}.intersection(orders) - examples.keys():
                examples[order] = chunk[cells.key].examples((orders == order)[codes])
            if not whole and examples.keys() - {"either"}:
                break
    if "day" in examples and "month" in examples:
        raise ValueError(
            f"{cells.place} has the day first in {examples['day']}, but the month first in "
            f'{examples["month"]}; correct one kind, or set dayfirst and unreadable="drop"'
        )
    if examples.keys() == {"either"}:
        raise ValueError(
            f"{cells.place}, {examples['either']}: the day or the month may come first; "
            "set dayfirst=True or dayfirst=False"
        )
    return "day" if "day" in examples else "month"


def _order(value: object) -> str:
    parts = dates.DAY_AND_MONTH.match(dates.tidy(value)) if isinstance(value, str) else None
    if parts is None:
        return ""
    first, second = int(parts[1]), int(parts[3])
    if first == second or min(first, second) > 12:
        return ""
    return "day" if first > 12 else "month" if second > 12 else "either"
