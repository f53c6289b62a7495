"""The summary's table of coefficients."""

from collections.abc import Mapping

import pandas as pd

from hazclust.design.schema import Schema
from hazclust.report.numbers import (
    fixed,
    p_is,
    p_value,
    ratio_with_interval,
    significant,
)
from hazclust.report.render import Table


def coefficients(schema: Schema, tables: Mapping[str, pd.DataFrame], interval: str) -> Table:
    """Word the coefficients, with the tests of any effects that change."""
    table = tables["coefficients"]
    rows = [
        [
            row.Index,
            significant(row.coef),
            significant(row.se, 3),
            fixed(row.z, 2),
            p_value(row.p),
            *ratio_with_interval(row.hazard_ratio, row.lower, row.upper),
        ]
        for row in table.itertuples()
    ]
    references = "; ".join(f"{name} = {levels[0]}" for name, levels in schema.factor_levels.items())
    footnotes = [f"Reference levels: {references}."] if references else []
    if "log" in schema.timing:
        footnotes.append(
            "With log(t), the log hazard ratio at time t is the first coefficient plus the "
            "second times log t."
        )
    for test in tables["constancy"].itertuples() if schema.timing else ():
        footnotes.append(
            f"Test that {test.Index} is constant: chi-square {fixed(test.statistic, 2)} on "
            f"{test.df} df, {p_is(test.pvalue)}."
        )
    return Table(["Coefficients", "coef", "SE", "z", "p", "HR", interval], rows, footnotes)
