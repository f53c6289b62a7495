"""The summary's table of coefficients."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from hazclust.design.fitted_terms import columns_without_ratios
from hazclust.design.schema import Schema
from hazclust.report.numbers import (
    ABSENT,
    fixed,
    p_is,
    p_value,
    ratio_with_interval,
    significant,
)
from hazclust.report.render import Section

_CURVES = ", hazard_ratio_curve() or plot_effect()"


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
            *(
                (ABSENT, ABSENT)
                if column in hidden
                else ("not estimable", ABSENT)
                if pd.isna(row.hazard_ratio)
                else ratio_with_interval(row.hazard_ratio, row.lower, row.upper)
            ),
            *([fixed(row.fmi, 2)] if is_pooled else []),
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
    return Section(heading + ["FMI"] * is_pooled, rows, footnotes)


def _test(title: str, test: Any) -> str:
    if pd.isna(test.pvalue):
        return f"{title}: not estimable."
    name, df = "chi-square", str(test.df)
    if hasattr(test, "df_denom"):
        name, df = "F", f"{df} and {fixed(test.df_denom, 1)}"
    return f"{title}: {name} {fixed(test.statistic, 2)} on {df} df, {p_is(test.pvalue)}."
