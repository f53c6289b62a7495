"""The stated limits on predictions and standardised results, checked before the work starts."""

from hazclust._limits import check_limit

MAX_TIMES = 100_000  # times, or values of an exposure by times
MAX_QUANTILES = 1_000  # shares, each of which takes a search
MAX_PREDICTIONS = 50_000_000  # rows by times by causes
MAX_PREDICTIONS_WITH_INTERVALS = 10_000_000
MAX_EXPOSURE_VALUES = 2_000
MAX_STANDARDIZED_TIMES = 10_000
MAX_VALIDATION_TIMES = 10_000
MAX_STANDARDIZED_PREDICTIONS = 5_000_000_000  # distinct patients x times x values x causes
_TIMES_IN_AN_INTEGRAL = 100  # the fewest that a restricted mean or an incidence counts as


def check_prediction_size(
    n_rows: int, n_times: int, which: str, with_intervals: bool, n_causes: int = 1
) -> None:
    """Refuse a table of predictions that is too large."""
    if which == "quantile":
        check_limit(n_times, MAX_QUANTILES, "quantiles", "Ask for fewer shares in times=.")
    check_limit(n_times, MAX_TIMES, "times", "Ask for a grid of a few hundred times.")
    check_limit(
        n_rows * n_times * n_causes,
        MAX_PREDICTIONS_WITH_INTERVALS if with_intervals else MAX_PREDICTIONS,
        f"predictions{' with intervals' * with_intervals} (rows x times{_causes(n_causes)})",
        "Every row is predicted at every time. Ask for fewer times, or a part of the rows at once.",
    )


def check_standardization_size(
    n_patients: int, n_times: int, n_values: int, which: str, n_causes: int = 1
) -> None:
    """Refuse a standardisation that would take too long. Patients who are alike count once."""
    advice = "Ask for fewer times= or values= at once."
    check_limit(n_values, MAX_EXPOSURE_VALUES, "values of the exposure", advice)
    check_limit(n_times, MAX_STANDARDIZED_TIMES, "times to standardise at", advice)
    check_limit(n_values * n_times, MAX_TIMES, "standardised results (values x times)", advice)
    if which != "survival" and n_times < _TIMES_IN_AN_INTEGRAL:
        n_times = _TIMES_IN_AN_INTEGRAL
        advice = f"An integral counts as {n_times} times. Ask for fewer values= at once."
    check_limit(
        n_patients * n_times * n_values * n_causes,
        MAX_STANDARDIZED_PREDICTIONS,
        f"predictions to average (distinct patients x times x values{_causes(n_causes)})",
        advice,
    )


def _causes(count: int) -> str:
    return " x causes" * (count > 1)
