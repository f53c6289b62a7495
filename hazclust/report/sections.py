"""The tables of a summary. Figures that are pooled over imputations have a column ``fmi``."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from hazclust.design.fitted_terms import columns_without_ratios
from hazclust.design.schema import Schema
from hazclust.estimation.fit import Fit
from hazclust.report.numbers import (
    ABSENT,
    fixed,
    p_is,
    p_value,
    ratio_with_interval,
    significant,
    span,
)
from hazclust.report.tables.grid import Grid, Line

_CURVES = ", hazard_ratio_curve() or plot_effect()"
_MEASURES = {
    "kendall_tau": "Kendall's tau",
    "median_hazard_ratio": "median hazard ratio",
    "median_hazard_ratio_outer": "median hazard ratio, outer",
}


class Section(NamedTuple):
    """Cells of text. The first column holds labels, and the heading's first cell the title."""

    heading: Sequence[str]
    rows: Sequence[Sequence[str]]
    footnotes: Sequence[str] = ()

    @property
    def grid(self) -> Grid:
        title, *names = self.heading
        lines = [Line(label, "", cells) for label, *cells in self.rows]
        return Grid([("", name) for name in names], lines, (), self.footnotes, title)


def coefficients(schema: Schema, tables: Mapping[str, pd.DataFrame], interval: str) -> Section:
    """Word the coefficients, with the tests of any curves and of any effects that change."""
    table = tables["coefficients"]
    is_pooled, hidden = "fmi" in table, set(columns_without_ratios(schema))
    rows = [
        [
            row.Index,
            significant(row.coef),
            significant(row.se, 3),
            fixed(row.t if is_pooled else row.z, 2),
            p_value(row.p),
            *((ABSENT, ABSENT) if column in hidden else _hazard_ratio(row)),
        ]
        for column, row in enumerate(table.itertuples())
    ]
    references = "; ".join(f"{name} = {levels[0]}" for name, levels in schema.factor_levels.items())
    footnotes = [f"Reference levels: {references}."] if references else []
    if hidden:
        footnotes.append(
            "The coefficients of a curve, and of what interacts with one, are no hazard ratios. "
            f"For those, use contrast(){'' if is_pooled else _CURVES}."
        )
        footnotes += [_test(f"Joint test of {t.Index}", t) for t in tables["curves"].itertuples()]
    if "log" in schema.timing:
        footnotes.append(
            "With log(t), the log hazard ratio at time t is the first coefficient plus the "
            "second times log t."
        )
    for test in tables["constancy"].itertuples() if schema.timing else ():
        footnotes.append(_test(f"Test that {test.Index} is constant", test))
    heading = ["Coefficients", "coef", "SE", "t" if is_pooled else "z", "p", "HR", interval]
    return _with_fmi(Section(heading, rows, footnotes), table)


def _hazard_ratio(row: Any) -> tuple[str, str]:
    if pd.isna(row.hazard_ratio):
        return "not estimable", ABSENT
    return ratio_with_interval(row.hazard_ratio, row.lower, row.upper)


def _test(title: str, test: Any) -> str:
    if pd.isna(test.pvalue):
        return f"{title}: not estimable."
    name, df = "chi-square", str(test.df)
    if hasattr(test, "df_denom"):
        name, df = "F", f"{df} and {fixed(test.df_denom, 1)}"
    return f"{title}: {name} {fixed(test.statistic, 2)} on {df} df, {p_is(test.pvalue)}."


def baseline(fit: Fit, table: pd.DataFrame, interval: str) -> Section:
    """Word the baseline's parameters, with its knots."""
    baselines = [each for each in fit.specification.baselines if each.positive]
    knots = [", ".join(f"{knot:.5g}" for knot in each.knots) for each in baselines]
    footnotes = []
    if any(knots):
        listed = " | ".join(text or "none" for text in knots)
        footnotes.append(f"Knots{' by stratum' * (len(knots) > 1)}: {listed}.")
    if effects := fit.specification.time_varying:
        text = "The baseline is that of a patient with the events' mean of each tvc() variable."
        if any(isinstance(when, tuple) for when in effects.baseline_terms):
            text += " A period's estimate is the log of a factor on it."
        if "log" in effects.baseline_terms:
            text += f" log_time is the power of a factor t/{effects.risk_time:.5g} on it."
        footnotes.append(text)
    return estimates("Baseline", table, interval, footnotes)


def estimates(title: str, table: pd.DataFrame, interval: str, footnotes: Sequence[str]) -> Section:
    """Word each estimate with its standard error and interval."""
    rows = [
        [
            _MEASURES.get(row.Index, row.Index),
            significant(row.estimate),
            significant(row.se, 3),
            span(significant(row.lower), significant(row.upper)),
        ]
        for row in table.itertuples()
    ]
    return _with_fmi(Section([title, "estimate", "SE", interval], rows, footnotes), table)


def _with_fmi(section: Section, table: pd.DataFrame) -> Section:
    if "fmi" not in table:
        return section
    rows = [[*row, fixed(fmi, 2)] for row, fmi in zip(section.rows, table["fmi"], strict=True)]
    return Section([*section.heading, "FMI"], rows, section.footnotes)


def clusters(table: pd.DataFrame, unit: str, footnotes: Sequence[str]) -> Section:
    """Word each cluster's size, events, range of risk scores and silhouette."""
    rows = [
        [
            str(row.Index),
            f"{row.n:,}",
            f"{row.events:,} ({row.event_share:.1%})",
            risk_range(row),
            fixed(row.silhouette, 3),
        ]
        for row in table.itertuples()
    ]
    return Section(["Cluster", unit.lower(), "events", "risk score", "silhouette"], rows, footnotes)


def risk_range(row: Any) -> str:
    """Write a cluster's lowest and highest risk score."""
    return f"{fixed(row.risk_min, 2)} to {fixed(row.risk_max, 2)}"
