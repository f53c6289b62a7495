"""The cluster profile as a manuscript's Table 1."""

import pandas as pd

from hazclust.report.numbers import significant


def format_profile(profile: pd.DataFrame) -> pd.DataFrame:
    """Write the numbers as "mean (SD)", "median [Q1, Q3]" and "n (%)"."""
    rows = {}
    for (variable, level), block in profile.groupby(level=[0, 1], sort=False):
        label = f"{variable} = {level}" if level else variable
        cells = [block[column].droplevel([0, 1]) for column in profile.columns]
        if "mean" in cells[0]:
            numbers = [cell.map(_short) for cell in cells]
            rows[f"{label}, mean (SD)"] = [f"{n['mean']} ({n['sd']})" for n in numbers]
            rows[f"{label}, median [Q1, Q3]"] = [
                f"{n['median']} [{n['q1']}, {n['q3']}]" for n in numbers
            ]
        elif "percent" in cells[0]:
            rows[f"{label}, n (%)"] = [f"{c['n']:,.0f} ({c['percent']:.1f})" for c in cells]
        else:
            rows[f"{label}, n"] = [f"{cell['n']:,.0f}" for cell in cells]
    return pd.DataFrame(list(rows.values()), list(rows), profile.columns)


def _short(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else significant(value, 3)
