"""From patterns and side tables to the Trace of the paper's appendix."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Unpack

import numpy as np
import pandas as pd

from dynclear_gym.data.ledger import Ledger, some
from dynclear_gym.data.network import TraceTables, unique_names
from dynclear_gym.data.periods import Periods, Time
from dynclear_gym.data.safegraph import economy, side_tables
from dynclear_gym.data.safegraph.patterns import PATTERNS, Visits, read_visits
from dynclear_gym.data.tables.cells import Dataset
from dynclear_gym.data.tables.dates import DAY
from dynclear_gym.data.tables.formats import Data
from dynclear_gym.data.tables.source import Reading, ReadingOptions
from dynclear_gym.data.tables.table import open_tables
from dynclear_gym.data.tally import FlowSums
from dynclear_gym.kernels.types import Floats, Indices
from dynclear_gym.model import checks
from dynclear_gym.scenarios import Trace


def read_safegraph(
    data: Data,
    *,
    block_groups: Data,
    industries: Data,
    places: Data | None = None,
    loans: Data | None = None,
    latitude: float,
    longitude: float,
    nearest: int = 3,
    start: Time | None = None,
    end: Time | None = None,
    household_spending: float = 63_000.0,
    floor: float = 100.0,
    **reading: Unpack[ReadingOptions],
) -> Trace:
    """The paper's network of businesses and block groups, in dollars, with one round a month.

    The nodes are the places in the block groups nearest to a point, and then the block groups in
    which their visitors live. A place owes wages for its workers, and a block group owes what its
    customers spend. Caps follow the Paycheck Protection Program and the CARES Act. With the
    paper's `budget=500_000`, give a discrete environment a `unit` such as 1000.

    Args:
        data: monthly patterns, of SafeGraph or Advan.
        block_groups: census_block_group, latitude, longitude, household_size, income (of a
            household, yearly), employment_rate, and optionally minority_share.
        industries: naics_code, monthly_wage, monthly_spending (of a customer), and the industry's
            annual_revenue, annual_expenses and employees. A place takes its longest matching code.
        places: placekey and naics_code, unless the patterns have that column.
        loans: placekey, loan_amount and employees. Without it, places have no cap.
        latitude, longitude, nearest: the point, and how many block groups around it.
        start, end: keep months from `start` up to but not including `end`.
        household_spending: what a household spends in a year.
        floor: the least external liability.
        reading: see `Reading`.
    """
    options, ledger = replace(Reading.of(reading), timezone="UTC"), Ledger()
    periods, floor = Periods("1M", start, end, options), checks.amount("floor", floor)
    household_spending = checks.amount("household_spending", household_spending)
    open_side = partial(open_tables, reading=options, ledger=ledger)
    patterns = open_tables(data, PATTERNS, options, ledger)
    place_tables = [] if places is None else open_side(places, side_tables.PLACES, side="places")
    loan_tables = [] if loans is None else open_side(loans, side_tables.LOANS, side="loans")
    if not place_tables and not all("naics_code" in table.positions for table in patterns):
        raise ValueError("the patterns have no column naics_code; give a table of it as places")
    side_tables.use_one_place_key([*patterns, *place_tables, *loan_tables])
    industry_tables = open_side(industries, side_tables.INDUSTRIES, side="industries")
    figures = side_tables.read_industries(industry_tables)
    census_tables = open_side(block_groups, side_tables.BLOCK_GROUPS, side="block_groups")
    census = side_tables.read_block_groups(census_tables)
    areas = _nearest(census, latitude, longitude, nearest, ledger)
    rows = read_visits(patterns, areas, periods)
    firms = _firms(rows, place_tables, loan_tables, figures)
    usable = census[["household_size", "employment_rate"]].gt(0).all(axis=1)
    census = census[usable & census["income"].notna()]
    people = _people(rows, set(firms.index), set(census.index), ledger)
    if people.empty:
        raise ledger.nothing_left(f"the nearest block groups are {some(areas)}")
    firms, census = firms.loc[sorted(set(people["place"]))], census.loc[sorted(set(people["home"]))]
    return _network(people, firms, census, household_spending, periods, ledger).trace(floor)


def _nearest(
    census: pd.DataFrame, latitude: float, longitude: float, count: int, ledger: Ledger
) -> list[str]:
    for name, value, most in (("latitude", latitude, 90), ("longitude", longitude, 180)):
        if not (isinstance(value, Real) and abs(float(value)) <= most):
            raise ValueError(f"{name} must be from -{most} to {most} degrees, got {value!r:.60}")
    located = census[["latitude", "longitude"]].dropna()
    if located.empty:
        raise ValueError("block_groups has no row with a latitude and a longitude")
    count = checks.count("nearest", count, high=len(located))
    order, distances = economy.nearest_first(*located.to_numpy().T, latitude, longitude)  # type: ignore[call-arg]
    areas = located.index[order[:count]].tolist()
    ledger.note(
        f"the nearest block groups are {some(areas, quoted=False)}, "
        f"up to {distances[count - 1]:,.1f} km from the point"
    )
    return areas


def _firms(
    rows: list[Visits],
    places: list[Dataset],
    loans: list[Dataset],
    figures: Mapping[str, pd.Series],
) -> pd.DataFrame:
    """The name, the industry's figures and the loan per employee of each place with an industry."""
    known: dict[str, dict[str, str]] = {row.place: {} for row in rows}
    for row in sorted(rows, key=lambda row: row.day):
        given = {"naics_code": row.naics_code, "name": row.name}
        known[row.place] |= {key: value for key, value in given.items() if value}
    if places:
        for place, listed in side_tables.read_keyed(places, only=known).iterrows():
            known[str(place)] |= listed.dropna().to_dict()
    firms = {}
    for place, firm in known.items():
        code = firm.get("naics_code", "")
        codes = [code[:digits] for digits in range(len(code), 0, -1) if code[:digits] in figures]
        if codes:
            firms[place] = {"name": firm.get("name", place), **figures[codes[0]]}
    frame = pd.DataFrame.from_dict(firms, orient="index").assign(loan=np.nan)
    if loans and firms:
        lent = side_tables.read_keyed(loans, only=firms)
        frame["loan"] = lent["loan_amount"] / lent["employees"].where(lent["employees"] > 0)
    return frame


def _people(rows: list[Visits], firms: set[str], homes: set[str], ledger: Ledger) -> pd.DataFrame:
    """The workers and customers of each place, month and home block group."""
    people, strangers, undated = [], 0, 0
    for row in rows:
        known = {home: count for home, count in row.homes.items() if home in homes}
        if row.place not in firms:
            ledger.drop("of places whose NAICS code is unknown or not in industries", 1)
            continue
        ledger.drop("without visitors from a known block group", not known)
        strangers += sum(row.homes.values()) - sum(known.values())
        undated += bool(known) and not any(row.dwell.values())
        for home, count in known.items():
            workers = row.workers(count)
            people.append((row.day, row.place, home, workers, count - workers))
    if strangers:
        ledger.note(
            f"{strangers:,} visitors were left out, since block_groups has no household size, "
            "income or employment rate for their home"
        )
    if undated:
        ledger.note(f"{undated:,} rows have no dwell times; their visitors count as customers")
    return pd.DataFrame(people, columns=["day", "place", "home", "workers", "customers"])


def _network(
    people: pd.DataFrame,
    firms: pd.DataFrame,
    census: pd.DataFrame,
    household_spending: float,
    periods: Periods,
    ledger: Ledger,
) -> TraceTables:
    n_firms, n_nodes = len(firms), len(firms) + len(census)
    firm = {key: firms[key].to_numpy(np.float64) for key in firms.columns.drop("name")}
    home = {key: census[key].to_numpy(np.float64) for key in census.columns}
    places = firms.index.get_indexer(people["place"])
    homes = n_firms + census.index.get_indexer(people["home"])
    workers, customers = (people[key].to_numpy(np.float64) for key in ("workers", "customers"))
    wages = workers * firm["monthly_wage"][places]
    spending = customers * firm["monthly_spending"][places]
    ticks = np.tile(people["day"].to_numpy() * DAY // periods.tick, 2)
    debtors, creditors = np.append(places, homes), np.append(homes, places)
    amounts = np.append(wages, spending)
    names = unique_names([*firms["name"], *census.index], [*firms.index, *census.index])
    flows = FlowSums(ticks, debtors, creditors, amounts, np.zeros(len(ticks), np.int64))
    network = TraceTables(flows, names, periods, ledger)
    rounds, horizon = network.rounds.of(ticks), network.rounds.horizon

    def by_node(nodes: Indices, values: Floats) -> Floats:
        sums = np.bincount(rounds * n_nodes + nodes, values, horizon * n_nodes)
        return sums.reshape(horizon, n_nodes).astype(np.float64)

    working, buying = (by_node(debtors, np.tile(count, 2)) for count in (workers, customers))
    staff, size = working[:, :n_firms], home["household_size"]
    households = economy.households(
        working[:, n_firms:], buying[:, n_firms:], home["employment_rate"], size
    )
    share = staff / firm["employees"]
    income = np.hstack([share * firm["annual_revenue"], households * home["income"]]) / 12
    costs = np.hstack([share * firm["annual_expenses"], households * household_spending]) / 12
    network.assets = np.maximum(income - by_node(creditors, amounts), 0)
    network.external_liabilities = np.maximum(costs - by_node(debtors, amounts), 0)

    kinds = {
        "places": staff * firm["loan"] / 12,
        "block groups": households * economy.cares_payment(size, home["income"]),
    }
    for kind, caps in kinds.items():
        if not (caps > 0).any():
            ledger.note(f"no cap follows from the tables for any of the {kind}, so they have none")
        elif not (caps > 0).all():
            ledger.note(f"{np.sum(~(caps > 0)):,} of the {caps.size:,} caps of {kind} were imputed")
    network.attributes["business"] = np.where(np.arange(n_nodes) < n_firms, 1.0, 0.0)
    if "minority_share" in home:
        network.attributes["minority"] = _minority(
            home["minority_share"], places, homes - n_firms, workers + customers, ledger
        )
    network.caps = np.hstack([economy.imputed(caps) for caps in kinds.values()])
    return network


def _minority(
    shares: Floats, places: Indices, homes: Indices, visitors: Floats, ledger: Ledger
) -> Floats:
    """Each place's mean share over its visitors, and then each block group's own."""
    if missing := np.isnan(shares).sum():
        ledger.note(f"{missing:,} block groups have no minority_share, which was taken as 0")
    shares = np.nan_to_num(shares)
    means = np.bincount(places, visitors * shares[homes]) / np.bincount(places, visitors)
    return np.append(np.minimum(means, 1), shares)
