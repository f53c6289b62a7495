"""A result's checks of the model."""

import pandas as pd

from hazclust.diagnostics.proportional_hazards import proportional_hazards_test
from hazclust.diagnostics.residuals import residuals
from hazclust.results._methods.core import Core

USE_TVC = "Fit tvc(x, cuts=c(...)), whose summary has a robust test that x's effect is constant."


class Diagnostics(Core):
    """Residuals, and tests of the assumptions."""

    def residuals(self, kind: str = "martingale") -> pd.Series:
        r"""Return the residuals of the rows used, given each group's predicted frailty.

        Parameters
        ----------
        kind : {"martingale", "deviance", "cox_snell"}
            The Cox-Snell residual is a row's expected number of events while at risk, and the
            martingale residual the observed number less that.

        Returns
        -------
        pandas.Series

        Notes
        -----
        The Cox-Snell residual is :math:`r = \hat u_g H_0(y; \psi) \exp(x'\beta)`, with :math:`H_0`
        taken from entry to exit. The martingale residual is :math:`m = \delta - r`, and the
        deviance residual :math:`\mathrm{sign}(m) \sqrt{-2 (m + \delta \log r)}`.

        References
        ----------
        Therneau, T. M., Grambsch, P. M. and Fleming, T. R. (1990). Martingale-based residuals for
        survival models. Biometrika.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> result.residuals("deviance").head(3).round(2).tolist()
        [-1.34, -0.88, -1.21]
        """
        return self._by_row(residuals(self._fit, self._rows, kind), kind)

    def test_proportional_hazards(self, transform: str = "km") -> pd.DataFrame:
        r"""Test whether each term's hazard ratio changes with time, as R's ``cox.zph`` does.

        Parameters
        ----------
        transform : {"km", "rank", "log", "identity"}
            The function of time along which a change is sought.

        Returns
        -------
        pandas.DataFrame
            ``statistic``, ``df`` and ``pvalue`` for each term, and a ``GLOBAL`` row.

        Notes
        -----
        It is the score test of ξ = 0 in :math:`\beta(t) = \beta + \xi g(t)`, where g is the
        transform. It is made in the same model with the Cox baseline, so a baseline of the wrong
        shape is not mistaken for a changing effect. If it rejects, see ``tvc()``. The frailty's
        variance θ is held at its estimate.

        References
        ----------
        Grambsch, P. M. and Therneau, T. M. (1994). Proportional hazards tests and diagnostics based
        on weighted residuals. Biometrika.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> result.test_proportional_hazards().round(2)
                statistic  df  pvalue
        term
        age          0.32   1    0.57
        gender       0.45   1    0.50
        GLOBAL       0.75   2    0.69
        """
        self._fit.require("likelihood", "The score test of proportional hazards", USE_TVC)
        self._warn_if_dependent("The test of proportional hazards")
        return proportional_hazards_test(self._cox("breslow"), self._schema.terms, transform)
