"""The public class of a summary. `summarise` words it."""

from typing import ClassVar

import pandas as pd

from hazclust._storage.records import Versioned
from hazclust.report import render
from hazclust.report.layouts import REPORT
from hazclust.report.render import Report


class Summary(Versioned):
    """A fit's summary. It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    tables : dict of str to pandas.DataFrame
        The unrounded numbers: ``"model"``, ``"coefficients"``, ``"baseline"``, and where the fit
        has them ``"constancy"`` (of the tvc terms), ``"curves"``, ``"frailty"`` and ``"clusters"``.
    notes : list of str
        What the reader should know, including every warning of the fit.
    """

    _layouts: ClassVar = {"_report": REPORT}

    def __init__(self, report: Report, tables: dict[str, pd.DataFrame]):
        self._report = report
        self.tables = tables
        self.notes = list(report.notes)

    def as_text(self) -> str:
        """Return the summary as plain text."""
        return render.as_text(self._report)

    def as_html(self) -> str:
        """Return the summary as a piece of HTML."""
        return render.as_html(self._report)

    def as_latex(self) -> str:
        """Return the summary as a piece of LaTeX, which needs no package."""
        return render.as_latex(self._report)

    def as_csv(self) -> str:
        """Return the summary as comma-separated text, rounded as it prints."""
        return render.as_csv(self._report)

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
