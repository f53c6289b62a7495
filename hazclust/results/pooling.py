"""`pool`, which checks a list of results before they are pooled."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from hazclust._limits import check_limit
from hazclust._messages import listing
from hazclust.exceptions import HazClustError, _warn
from hazclust.imputation.checks import check_one_model, different_centres
from hazclust.imputation.notes import notes_of_fits, pooling_notes
from hazclust.results import HazClustResults
from hazclust.results.pooled import PooledResults

MAX_IMPUTATIONS = 5_000
MAX_POOLED_CELLS = 100_000_000  # imputations times the square of the number of parameters


def pool(results: Iterable[HazClustResults]) -> PooledResults:
    r"""Pool the fits of one model to several imputations, by Rubin's rules.

    Parameters
    ----------
    results : iterable of HazClustResults
        One for each completed data set, best from `HazClustModel.with_data`. Fits that differ in
        their model, penalty, coding, knots or rows are refused. The rows may differ where the fits
        share a ``subset`` that depends on an imputed column; the counts are then means.

    Returns
    -------
    PooledResults
        It also goes into `regression_table`.

    Notes
    -----
    Over m imputations, the estimate is the mean, and its variance is :math:`W + (1 + 1/m) B`,
    where W is the mean of the variances and B the variance of the estimates. Intervals and tests
    take Barnard and Rubin's degrees of freedom; those of complete data are the events less the
    parameters, and for θ the groups less one. A baseline's positive parameters are pooled in
    logs, and θ as :math:`\log(\theta + 1/d)`, where d is the mean number of events in a group.

    References
    ----------
    Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.

    Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple imputation.
    Biometrika.

    Reiter, J. P. (2007). Small-sample degrees of freedom for multi-component significance tests
    with multiple imputation for missing data. Biometrika.

    Examples
    --------
    With ``model`` built on the incomplete data, and a list of ``completed`` frames::

        pooled = hazclust.pool(model.with_data(frame).fit() for frame in completed)
    """
    fits = _listed(results)
    imputations = [fit._imputation for fit in fits]
    check_one_model(imputations)
    if mismatch := different_centres(imputations):
        raise HazClustError(mismatch)
    notes = notes_of_fits(imputations)
    for text, category in pooling_notes(imputations):
        if category:
            _warn(text, category)
        notes.insert(0, text)
    return PooledResults(fits, notes)


def _listed(results: Any) -> list[HazClustResults]:
    given = results.values() if isinstance(results, Mapping) else results
    fits = list(islice(given, MAX_IMPUTATIONS + 1)) if isinstance(given, Iterable) else [given]
    advice = "About as many as the percentage of incomplete rows are enough."
    check_limit(len(fits), MAX_IMPUTATIONS, "imputations", advice)
    if wrong := {type(fit).__name__ for fit in fits if not isinstance(fit, HazClustResults)}:
        raise HazClustError(
            "pool() takes a list of fitted results, one for each imputation; got "
            f"{listing(sorted(wrong), quote=False)}. Use model.with_data(frame).fit() for each."
        )
    if len(fits) < 2:
        raise HazClustError(
            f"pool() needs at least two results, and got {len(fits)}: one imputation cannot show "
            "how uncertain the missing values are. Fit several completed data sets."
        )
    cells = len(fits) * len(fits[0]._fit.names) ** 2
    check_limit(cells, MAX_POOLED_CELLS, "covariances (imputations times parameters^2)", advice)
    return fits
