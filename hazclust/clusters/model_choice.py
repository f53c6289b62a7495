"""Choosing one row from a table of fitted settings."""

import pandas as pd

_EQUALLY_GOOD = 2.0  # fits whose AIC or BIC differ by no more are about equally good
_FAR_WORSE = 10.0
_FAMILIES = ["baseline", "frailty"]


def choose(table: pd.DataFrame, criterion: str) -> int | None:
    """Return the converged row with the best silhouette, of those that the criterion allows."""
    eligible = table[table["converged"]]
    if criterion != "silhouette" and len(eligible):
        leader = eligible.loc[eligible[criterion].idxmin()]
        same = (eligible[_FAMILIES] == leader[_FAMILIES]).all(axis=1)
        eligible = eligible[same & (eligible[criterion] <= leader[criterion] + _EQUALLY_GOOD)]
        clustered = eligible.dropna(subset="silhouette")
        if clustered.empty:
            return int(leader.name)
        # A larger penalty raises the silhouette only by shrinking the estimates.
        penalty = clustered["penalty"][clustered[criterion].idxmin()]
        eligible = clustered[clustered["penalty"] == penalty]
    silhouettes = eligible["silhouette"].dropna()
    return int(silhouettes.idxmax()) if len(silhouettes) else None


def better_fit_note(table: pd.DataFrame, chosen: int) -> str:
    """Name a setting that fits far better than the one chosen by silhouette, if there is one."""
    own, better = table.loc[chosen], table.loc[choose(table, "aic")]
    if own["aic"] - table["aic"][table["converged"]].min() <= _FAR_WORSE:
        return ""
    return (
        f"The best silhouette is that of {_described(own)}, but the data are fitted far better by "
        f"{_described(better)}: its AIC is {own['aic'] - better['aic']:,.1f} lower. The "
        'silhouette ignores how well a model fits. Use criterion="aic" to choose that one.'
    )


def _described(row: pd.Series) -> str:
    text = f'baseline="{row["baseline"]}", frailty="{row["frailty"]}", penalty={row["penalty"]:g}'
    if pd.notna(row["silhouette"]):
        text += f", n_clusters={row['n_clusters']} (silhouette {row['silhouette']:.3f})"
    return text
