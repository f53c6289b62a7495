"""The test that the clusters share one baseline."""

from scipy import special

from hazclust.estimation.fit import Fit
from hazclust.exceptions import HazClustError
from hazclust.inference.likelihood_ratio import LikelihoodRatioTest


def why_no_test(common: Fit, separate: Fit) -> str:
    """Return the reason why the test is not valid, or "" if it is."""
    if common.lacks("likelihood"):
        return (
            "A likelihood-ratio test does not hold for a fit with weights=. Compare the clusters' "
            "baselines by their intervals, or in plot()."
        )
    if common.specification.is_cox:
        return (
            "The Cox baseline has jumps, and no parameters to compare; with other strata its "
            'likelihood is on another scale. Use baseline="spline" for this test.'
        )
    if not separate.found_maximum:
        return (
            "The fit with a baseline for each cluster has no maximum, so there is no test. Use "
            "fewer clusters or knots, or a simpler baseline."
        )
    return ""


def common_baseline_test(common: Fit, separate: Fit) -> LikelihoodRatioTest:
    """Return the likelihood-ratio test, from the two unpenalised fits."""
    if reason := why_no_test(common, separate):
        raise HazClustError(reason)
    statistic = max(2 * float(separate.unpenalised_loglike - common.unpenalised_loglike), 0.0)
    df = len(separate.names) - len(common.names)
    return LikelihoodRatioTest(statistic, float(special.chdtrc(df, statistic)), df)
