"""The public table, and the regression table of one or several models."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from hazclust._messages import listing, show
from hazclust._storage.files import write_bytes
from hazclust._storage.records import Layout, Versioned
from hazclust.exceptions import HazClustError
from hazclust.report.tables import latex, markup, office
from hazclust.report.tables.grid import Grid, Line
from hazclust.report.tables.regression import regression_grid
from hazclust.report.tables.rows import labels_for

_WRITERS = {
    ".csv": lambda grid: markup.as_csv(grid).encode("utf-8-sig"),  # or Excel misreads the UTF-8
    ".md": lambda grid: markup.as_markdown(grid).encode(),
    ".html": lambda grid: markup.as_web_page(grid).encode(),
    ".tex": lambda grid: latex.as_latex(grid).encode(),
    ".xlsx": office.as_excel,
    ".docx": office.as_word,
}
_LINES = {part: Layout(Line).each_at(part) for part in ("body", "foot")}


class Table(Versioned):
    """A table for a manuscript. It prints as text, and shows as HTML in a notebook.

    It comes from `regression_table` or `HazClustResults.table_one`, and is not built directly.
    """

    _layouts: ClassVar = {"_grid": Layout(Grid, unsaved=["stub"], **_LINES)}

    def __init__(self, grid: Grid):
        self._grid = grid

    @property
    def frame(self) -> pd.DataFrame:
        """The cells as they print, indexed by ``variable`` and ``level``."""
        lines = [*self._grid.body, *self._grid.foot]
        index = pd.MultiIndex.from_tuples([line[:2] for line in lines], names=["variable", "level"])
        return pd.DataFrame([line.cells for line in lines], index, self._grid.flat_headings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table with its notes, in the format that the suffix names.

        Parameters
        ----------
        path : str or path
            It ends in ``.csv``, ``.md``, ``.html``, ``.tex``, ``.xlsx`` or ``.docx``. The last two
            need the extra ``hazclust[office]``. The LaTeX is a piece to ``input``, and needs no
            package. An older file is replaced only once the new one is whole.
        """
        suffix = Path(path).suffix.lower() if isinstance(path, str | os.PathLike) else None
        if suffix not in _WRITERS:
            raise HazClustError(
                f"The path must end in one of {listing(_WRITERS, quote=False)}; got {show(path)}."
            )
        write_bytes(_WRITERS[suffix](self._grid), path)

    def __repr__(self) -> str:
        return markup.as_text(self._grid)

    def _repr_html_(self) -> str:
        return markup.as_html(self._grid)


def regression_table(
    models: Any, labels: Mapping[Any, str] | None = None, *, alpha: float = 0.05
) -> Table:
    """Return the hazard ratios of one or several models, as a table for a manuscript.

    Parameters
    ----------
    models : HazClustResults, or a mapping or list of them
        Such as ``{"Crude": result.crude(), "Adjusted": result}``. The keys head the columns. What
        `pool` and `fit_cluster_baselines` return will do too, and `CompetingRisks` gives columns
        for each cause.
    labels : mapping, optional
        Plain words for columns, terms and levels, as in ``{"sex": "Sex", ("sex", "F"): "Women",
        "I(age / 10)": "Age, per decade"}``. A key that names nothing in the models draws a warning.
    alpha : float
        0.05 gives 95 % intervals.

    Returns
    -------
    Table

    Notes
    -----
    Intervals and tests are Wald's. The p-value in a variable's own row tests all its coefficients
    together. A spline or polynomial has that test alone: see `HazClustResults.plot_effect`.

    Examples
    --------
    With ``data`` and ``result`` from the example of `HazClustModel.fit`:

    >>> table = hazclust.regression_table({"Crude": result.crude(), "Adjusted": result})
    >>> table.frame.loc[("gender", "male"), "Adjusted: HR (95% CI)"]
    '1.27 (1.00 to 1.60)'
    """
    tabulated = {name: model._tabulated(alpha) for name, model in named_models(models).items()}
    if note := getattr(models, "_table_note", ""):
        tabulated = {name: t._replace(notes=[*t.notes, note]) for name, t in tabulated.items()}
    with labels_for(labels, list(tabulated.values())) as words:
        return Table(regression_grid(tabulated, words, alpha))


def named_models(models: Any) -> dict[str, Any]:
    """Name the models. All that is asked of one is ``_tabulated(alpha)``, giving a `Tabulated`."""
    models = getattr(models, "_named_results", models)  # competing risks: a model for each cause
    if isinstance(models, Mapping):
        named = {str(name): model for name, model in models.items()}
    elif isinstance(models, list | tuple):
        named = {f"Model {place}": model for place, model in enumerate(models, 1)}
    else:
        named = {"": models}
    wrong = [type(model).__name__ for model in named.values() if not hasattr(model, "_tabulated")]
    if wrong or not named:
        raise HazClustError(
            'Give a fitted result, or several by name, as in {"Crude": result.crude(), '
            f'"Adjusted": result}}; got {listing(wrong, quote=False) or "none"}.'
        )
    return named
