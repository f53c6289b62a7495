"""Predictions as labelled tables."""

import numpy as np
import pandas as pd

from hazclust._storage import states
from hazclust._storage.unversioned import as_format_2
from hazclust._storage.versions import State, stamped, upgraded
from hazclust._typing import FloatArray
from hazclust.competing.predictions import CompetingRequest
from hazclust.prediction.intervals import LinkScale
from hazclust.prediction.predictions import PredictionRequest


class PredictionResults:
    """Predictions with their uncertainty, from ``get_prediction`` of a result or `CompetingRisks`.

    Attributes
    ----------
    predicted, se : pandas.Series or pandas.DataFrame
        The predictions and their standard errors, shaped as `predict` returns them.
    """

    _request: PredictionRequest | CompetingRequest | None  # a pickle of 0.1.0 has none

    def __init__(self, request: PredictionRequest | CompetingRequest, with_errors: bool = True):
        self._request = request
        if isinstance(request, CompetingRequest):
            index, columns = request.rows[0].index, request.columns
        else:
            name = "probability" if request.which == "quantile" else "time"
            index = request.rows.index
            columns = None if request.points is None else pd.Index(request.points, name=name)
        self._fill(request.predict(with_errors), index, columns)

    def _fill(self, scale: LinkScale, index: pd.Index, columns: pd.Index | None) -> None:
        self._scale, self._index, self._columns = scale, index, columns
        with np.errstate(all="ignore"):
            self.predicted = self._labelled(scale.back(scale.value))
        self.se = self._labelled(scale.standard_error())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the ``lower`` and ``upper`` columns of `summary_frame`."""
        return self.summary_frame(alpha)[["lower", "upper"]]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``predicted``, ``se``, ``lower`` and ``upper``, a row for each patient and time.

        Cumulative incidences have a row for each patient, cause and time.

        Parameters
        ----------
        alpha : float
            0.05 gives 95 % intervals.
        """
        scale, request = self._scale, self._request
        lower, upper = request.interval(scale, alpha) if request else scale.interval(alpha)
        table = {"predicted": self.predicted, "se": self.se, "lower": lower, "upper": upper}
        index = self._index
        if self._columns is not None:
            rows = index.repeat(len(self._columns))
            columns = self._columns[np.tile(np.arange(len(self._columns)), len(index))]
            index = pd.MultiIndex.from_arrays(
                [part.get_level_values(i) for part in (rows, columns) for i in range(part.nlevels)]
            )
        return pd.DataFrame({name: np.ravel(values) for name, values in table.items()}, index)

    def __getstate__(self) -> State:
        if self._request:
            return states.prediction_state(self._request)
        # Predictions of 0.1.0 hold no fit. That release could pickle only those made in logs.
        logs = {"value": self._scale.value, "error": self._scale.error}
        return stamped(_scale=logs, _index=self._index, _columns=self._columns)

    def __setstate__(self, state: State) -> None:
        if "_scale" in state:
            self._request, state = None, upgraded("prediction", as_format_2(state))
            scale = LinkScale(state["_scale"]["value"], state["_scale"]["error"], np.exp, np.exp)
            self._fill(scale, state["_index"], state["_columns"])
        else:
            PredictionResults.__init__(self, states.request_from(state))

    def _labelled(self, values: FloatArray) -> pd.Series | pd.DataFrame:
        if self._columns is None:
            return pd.Series(values[:, 0], self._index, name="risk")
        return pd.DataFrame(values, self._index, self._columns)
