"""The wording of a manuscript's Table 1, and of the cluster profile."""

import calendar
from collections.abc import Callable, Collection, Iterator
from functools import partial

import numpy as np
import pandas as pd

from hazclust.descriptive.description import Described, Description
from hazclust.report.facts import Facts
from hazclust.report.numbers import ABSENT, fixed, significant
from hazclust.report.tables.grid import Grid, Line
from hazclust.report.tables.labels import Labels


def table_one(description: Description, facts: Facts, labels: Labels) -> Grid:
    """Give a column to all patients and one to each subgroup, then the standardised difference."""
    by, subgroups, totals = description.by or "", description.subgroups, description.totals
    order = [-1, *range(len(subgroups))]
    n_compared = sum(subgroup is not None for subgroup in subgroups)
    over = labels.of_term(by) or ("Cluster" if by == "cluster" else labels.name(by))
    headings = [("", "All")]
    headings += [(over, "Missing" if s is None else labels.level(by, s)) for s in subgroups]
    headings += [("", "SMD")] * (n_compared > 1)

    def line(variable: str, level: str, cells: list[str], difference: str = "") -> Line:
        return Line(variable, level, [cells[j] for j in order] + [difference] * (n_compared > 1))

    body = [line(facts.unit, "", _each(totals.loc["patients"], _count))]
    for variable in description.variables:
        name, gap = labels.name(variable.name), variable.difference
        difference = "" if np.isnan(gap) else "∞" if np.isinf(gap) else fixed(gap, 2)
        name += ", n (%)" * bool(variable.levels)
        body.append(line(name, "", [""] * totals.shape[1], difference))
        body += [line(name, level, cells) for level, cells in _levels(variable, labels)]
    events = totals.loc["events"]
    foot = [line("Events, n (%)", "", _each(events, _share))]
    if description.with_event is not None:
        first_events = events.copy()
        first_events.loc["n"] = description.with_event
        foot = [
            line(f"{facts.unit} with an event, n (%)", "", _each(first_events, _share)),
            line("All events, n", "", _each(events, _count)),
        ]
    foot.append(line("Follow-up, median [Q1, Q3]", "", _each(totals.loc["follow-up"], _median)))
    return Grid(headings, body, foot, _notes(description, facts, labels, n_compared))


def _levels(variable: Described, labels: Labels) -> Iterator[tuple[str, list[str]]]:
    figures = variable.figures
    if variable.levels is None:
        yield "Mean (SD)", _each(figures.loc[""], partial(_mean, is_date=variable.is_date))
        yield "Median [Q1, Q3]", _each(figures.loc[""], partial(_median, is_date=variable.is_date))
    for place, level in enumerate(variable.levels or ()):
        yield labels.level(variable.name, level), _each(figures.loc[str(place)], _share)
    if "missing" in figures.index.get_level_values(0):
        yield "Missing, n", _each(figures.loc["missing"], _count)


def _notes(description: Description, facts: Facts, labels: Labels, n_compared: int) -> list[str]:
    notes = ["SD, standard deviation; Q1 and Q3, quartiles."]
    if n_compared > 1:
        largest = ", the largest between any two columns" * (n_compared > 2)
        notes.append(f"SMD, absolute standardised difference{largest}.")
    if any("missing" in v.figures.index.get_level_values(0) for v in description.variables):
        notes.append("Percentages are of those with a known value.")
    if description.with_event is None:
        notes.append("Follow-up ends at the event or at censoring.")
    else:
        notes.append("Events recur, and follow-up is each patient's whole time at risk.")
    if description.has_several_rows:
        notes.append("Values are those at the start of each patient's follow-up.")
    if description.time_varying:
        names = ", ".join(map(labels.name, description.time_varying))
        notes.append(f"Only the first value is shown of what changes later: {names}.")
    for name, count in description.unlisted.items():
        notes.append(f"The {count:,} strata of {labels.name(name)} are not listed.")
    if facts.is_weighted:
        notes.append("Counts are of the patients themselves; all other figures are weighted.")
    if facts.n_dropped:
        notes.append(f"Rows left out of the model ({facts.n_dropped:,}) are not described.")
    return notes


def _each(figures: pd.DataFrame, write: Callable[[pd.Series], str]) -> list[str]:
    return [write(column) if column.notna().any() else "" for _, column in figures.items()]


def _mean(cell: pd.Series, is_date: bool = False) -> str:
    if is_date:
        year = _days_in(cell["mean"]) if cell["sd"] < 0.5 else 365.25
        return f"{_date(cell['mean'])} ({_short(year * cell['sd'])} days)"
    return f"{_short(cell['mean'])} ({_short(cell['sd'])})"


def _median(cell: pd.Series, is_date: bool = False) -> str:
    return "{} [{}, {}]".format(*map(_date if is_date else _short, cell[["median", "q1", "q3"]]))


def _date(years: float) -> str:
    """Write a date that the profile holds as a year and its fraction."""
    if np.isnan(years):
        return ABSENT
    return str(np.datetime64(f"{int(years):04}-01-01") + round(years % 1 * _days_in(years)))


def _days_in(year: float) -> int:
    return 365 + calendar.isleap(int(year))


def _share(cell: pd.Series) -> str:
    return f"{_count(cell)} ({cell['percent']:.1f})"


def _count(cell: pd.Series) -> str:
    return f"{cell['n']:,.0f}"


def format_profile(
    profile: pd.DataFrame, dates: Collection[str] = (), events_recur: bool = False
) -> pd.DataFrame:
    """Write the numbers as "mean (SD)", "median [Q1, Q3]" and "n (%)"."""
    rows = {}
    for (variable, level), block in profile.groupby(level=[0, 1], sort=False):
        label = f"{variable} = {level}" if level else variable
        cells = [block[column].droplevel([0, 1]) for column in profile.columns]
        if "mean" in cells[0]:
            rows[f"{label}, mean (SD)"] = [_mean(cell, variable in dates) for cell in cells]
            rows[f"{label}, median [Q1, Q3]"] = [_median(cell, variable in dates) for cell in cells]
        elif label == "events" and events_recur:
            rows["all events, n (% of patients with any)"] = list(map(_share, cells))
        elif "percent" in cells[0]:
            rows[f"{label}, n (%)"] = list(map(_share, cells))
        else:
            rows[f"{label}, n"] = list(map(_count, cells))
    return pd.DataFrame(list(rows.values()), list(rows), profile.columns)


def _short(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else significant(value, 3)
