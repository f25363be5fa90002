"""Noticing a party that is the sum of the others, such as "World" in trade data."""

from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynclear_gym.data.ledger import Ledger, as_keyword
from dynclear_gym.data.tally import FlowSums

_SUM = "(grand|sub)?.?totals?|totale|totaal|totalt|sum|summe|(ins)?gesamt(summe|ergebnis)?"
_ALL = "all( (countries|partners|banks|sectors|regions|parties|reporting countries))?"
_NAMES = (
    rf"^[\W_]*({_SUM}|{_ALL}|world|wld|monde|welt|mundo|overall|aggregate|total g[eé]n[eé]ral"
    rf"|合计|总计|合計|総計|итого|всего|(world|all \w+)\W+total\W*|total\W+(world|{_ALL})"
    r"|.+ (sub)?total|total (of|for) .+)[ :)\]*]*$"
)
_ROUNDING = 0.01
"""Published totals differ from the sum of their rounded parts by up to this share."""


def named_like_totals(names: Sequence[str] | pa.Array) -> list[int]:
    """The indices of names such as "World" and "Grand Total"."""
    texts = pa.array(names, pa.large_string())
    return pc.indices_nonzero(pc.match_substring_regex(texts, _NAMES, ignore_case=True)).to_pylist()


def point_out_totals(
    flows: FlowSums, names: pa.Array, ledger: Ledger, outside: Collection[str] = ()
) -> None:
    """Warn of each party whose sums or name say that it repeats the flows of others."""
    present = np.zeros(len(names), bool)
    present[flows.sources] = present[flows.targets] = True
    named = [party for party in named_like_totals(names) if present[party]]
    signs = dict.fromkeys(named[:5], "is named like a total")
    for verb, turned in (
        ("is owed", flows),
        ("owes", flows._replace(sources=flows.targets, targets=flows.sources)),
    ):
        if (party := _owed_the_sum(turned, len(names))) is not None:
            signs[party] = f"{verb} as much as all other parties together, case by case"
            named = [other for other in named if other != party]
    for party, sign in signs.items():
        name = names[party].as_py()
        # "World" is also a natural name for the outside.
        say = ledger.note if party in named and name in outside else ledger.warn
        say(
            f"{name!r} {sign}; if it is the sum of others, its rows count the flows twice, also "
            f"where it is outside the network: drop them with {as_keyword('ignore', [name])}"
        )


def _owed_the_sum(flows: FlowSums, n_parties: int) -> int | None:
    """The party to which nine in ten of its debtors owe just what they owe to all the others."""
    received = np.bincount(flows.targets, flows.amounts, n_parties)
    party = int(received.argmax())
    if not 0.3 * received.sum() < received[party] < 0.55 * received.sum():
        return None
    to_it = flows.targets == party
    to_others = ~to_it & (flows.sources != flows.targets)
    whole, parts, own = (
        np.bincount(flows.sources[chosen], flows.amounts[chosen], n_parties)
        for chosen in (to_it, to_others, ~to_it & ~to_others)
    )
    debtors = whole > 0
    agree = np.minimum(abs(whole - parts), abs(whole - parts - own)) <= _ROUNDING * whole
    summands = np.count_nonzero(to_others & debtors[flows.sources])
    if 2 <= np.count_nonzero(to_it) < summands and agree[debtors].mean() >= 0.9:
        return party
    return None
