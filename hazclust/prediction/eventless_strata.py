"""A warning for predictions in strata without events, where the hazard is estimated as zero."""

from hazclust._messages import counted
from hazclust.cohort import NewRows
from hazclust.estimation.fit import Fit
from hazclust.exceptions import DataWarning, _warn


def warn_of_zero_hazard(fit: Fit, rows: NewRows, of_mean: bool = False) -> None:
    """Warn of a risk of zero. Among other rows' risks, or in their mean, it does not mislead."""
    if rows.stratum is None:
        return
    has_events = fit.specification.has_hazard if fit.steps is None else fit.steps.has_events
    is_zero = ~has_events[rows.stratum[rows.complete]]
    if is_zero.any() and (is_zero.all() or not of_mean):
        _warn(
            f"The stratum of {counted(int(is_zero.sum()))} had no events in the fit, so the hazard "
            "there is estimated as zero, and any limits have no width. That does not show that "
            "there is no risk. For a figure that can be reported, merge strata, or give them as "
            "groups=.",
            DataWarning,
        )
