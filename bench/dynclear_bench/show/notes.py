"""The lines below a table, which say where a row was not played as the heading suggests."""

from collections.abc import Iterator, Mapping

import pandas as pd

from dynclear_bench.show.text import listing
from dynclear_bench.stats.measurements import RIVAL, Measurements, Settings

_WEAK_ABOVE = 105
_MOST_CHOICES = 8
_IGNORED = {"reward": "the user's reward function", "clearing": "the user's clearing rule"}


def rival_name(settings: Settings) -> str:
    """What scores 100."""
    return f"a fitted {settings['rival']}" if "rival_chosen" in settings else settings["rival"]


def has_sales(settings: Settings) -> bool:
    """Whether the rule of clearing is `FireSales`."""
    return str(settings["env_kwargs"].get("clearing")).startswith("FireSales(")


def ignored_rules(results: Measurements) -> list[str]:
    """A sentence for each set of rules that some policies do not take into account."""
    ignores = results.settings.get("ignores", {})
    words = _IGNORED | ({"clearing": "the fire sales"} if has_sales(results.settings) else {})
    worded = {k: [listing([words.get(r, r) for r in rules])] for k, rules in ignores.items()}
    return [
        f"{listing(names)} {'ignore' if len(names) > 1 else 'ignores'} {rules}."
        for rules, names in _grouped(results, worded).items()
    ]


def how_played(results: Measurements, summary: pd.DataFrame) -> Iterator[str]:
    """Sentences on wrappers, spending policies, a hidden network, the ratio and the rival."""
    settings = results.settings
    for clause, names in _grouped(results, settings.get("how_played", {})).items():
        yield f"{listing(names)} {clause}."
    if "hidden_network" in settings.get("rules", ()):
        yield "Policies saw each node's totals, but not who owes whom. The figures are true ones."
    if "ratio" in summary and summary["ratio"].isna().all():
        yield "There are no ratios, since the myopic LP's return is not positive."
    if chosen := settings.get("rival_chosen"):
        choices = [f"{one['choice']}{_task(one['task'])}" for one in chosen[:_MOST_CHOICES]]
        more = "; and more, as the saved settings list" * (len(chosen) > _MOST_CHOICES)
        yield f"The rival was chosen again, on episodes of its own: {'; '.join(choices)}{more}."
    if "score" in summary:
        least = summary["score" if settings["deterministic"] else "score_low"]
        if ahead := [
            name for name in settings.get("baselines", ()) if least.get(name, 0) > _WEAK_ABOVE
        ]:
            yield f"The rival is weak here: {listing(ahead)} clearly scored above {_WEAK_ABOVE}."


def _task(task: Mapping[str, object]) -> str:
    return " at " * bool(task) + ", ".join(f"{name}={value!s:.40}" for name, value in task.items())


def _grouped(results: Measurements, texts: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """Each text, with the policies that have it. The rival counts unless a row stands for it."""
    settings = results.settings
    groups: dict[str, list[str]] = {}
    has_row = settings.get("rival") in results.policies and "rival_chosen" not in settings
    for policy in [*results.policies, *[RIVAL] * (not has_row)]:
        for text in filter(None, texts.get(policy, ())):
            groups.setdefault(text, []).append(policy)
    return groups
