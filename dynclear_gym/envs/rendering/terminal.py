"""A frame as plain text."""

import sys
from collections.abc import Iterator, Sequence

import numpy as np

from dynclear_gym.envs.rendering.frame import Frame, amount, node_label

ROWS = 12
_BAR = 20
_LEVELS = "▁▂▃▄▅▆▇█"
_SPARK_ROUNDS = 60


def as_text(frame: Frame, names: Sequence[str] | None) -> str:
    """The round's totals, the nodes that owe most, and the rewards so far."""
    owed, shares, rules = frame.state.owed, frame.paid_shares, frame.state.rules
    nodes = np.sort(np.argsort(-owed, kind="stable")[:ROWS]).tolist()
    labels = [node_label(names, node) for node in nodes]
    width = max(map(len, ["node", *labels]))
    columns = {"owed": owed}
    if frame.allocation is not None:
        columns["given"] = frame.allocation
        columns |= {"destroyed": frame.destroyed} if rules.destroys_money else {}
        columns |= {"kept": frame.kept} if rules.keep_cash else {}
    lines = [frame.headline, f"{'node':<{width}}" + "".join(f" {name:>10}" for name in columns)]
    if frame.rounds:
        lines[-1] += "  share paid"
    for node, label in zip(nodes, labels, strict=True):
        cells = "".join(f" {amount(column[node]):>10}" for column in columns.values())
        lines.append(f"{label:<{width}}{cells}")
        if frame.rounds:
            bar = ("█" * round(shares[node] * _BAR)).ljust(_BAR, "·")
            lines[-1] += f"  {bar} {shares[node]:4.0%}"
    if len(owed) > ROWS:
        lines.append(f"(the {ROWS} of {len(owed):,} nodes that owe most)")
    if frame.rounds:
        lines += _totals(frame)
    return _printable("\n".join(lines) + "\n")


def _printable(text: str) -> str:
    """The text, with plainer marks if standard output cannot take these, as a Windows pipe."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if _LEVELS.encode(encoding, "replace").decode(encoding) != _LEVELS:
        text = text.translate(str.maketrans(_LEVELS + "·…", "_.:-=+*#.~"))
    return text.encode(encoding, "replace").decode(encoding)


def _totals(frame: Frame) -> Iterator[str]:
    rules, last = frame.state.rules, frame.rounds[-1]
    if rules.destroys_money:
        so_far = sum(totals.destroyed for totals in frame.rounds)
        yield f"defaults destroyed {amount(last.destroyed)}, {amount(so_far)} so far"
    if rules.keep_cash:
        yield f"the nodes keep {amount(last.kept)} in cash"
    if rules.keep_budget:
        yield f"the fund has {amount(frame.unspent)} left"
    rewards = [totals.reward for totals in frame.rounds]
    spark = _sparkline(rewards[-_SPARK_ROUNDS:])
    yield f"reward {spark} {amount(last.reward)}, return {amount(sum(rewards))}"


def _sparkline(values: Sequence[float]) -> str:
    low = min(0.0, *values)
    span = max(values) - low or 1.0
    return "".join(_LEVELS[round((value - low) / span * (len(_LEVELS) - 1))] for value in values)
