"""The stated limits on input. Each is checked before the memory it guards is allocated."""

from hazclust.exceptions import LimitError

MAX_FORMULA_LENGTH = 20_000  # characters
MAX_NESTING = 100  # calls, brackets and operators inside one another
MAX_DESIGN_COLUMNS = 1_000  # also the most terms, since a term has at least one column
MAX_TERM_PRODUCTS = 20_000  # pairs of terms multiplied while a formula is expanded
MAX_DESIGN_CELLS = 200_000_000  # rows times design columns
MAX_LEVELS = 1_000  # of one factor; groups have no limit
MAX_STRATA = 1_000_000  # under the Cox baseline; also of the numbers that may become labels
MAX_SEPARATE_STRATA = 1_000  # wherever each stratum takes parameters or a pass of its own
MAX_BASIS_COLUMNS = 100  # of one ns() or bs()
MAX_DEGREE = 20  # of poly() and bs()
MAX_PERIODS = 100  # of one tvc()
MAX_SPLIT_CELLS = 200_000_000  # rows times columns that split_follow_up() returns
MAX_REPEATED_ROWS = 10_000_000  # the sum of freq_weights
MAX_LIST_LENGTH = 10_000  # values in c(), seq() or a:b
MAX_FIT_MEGABYTES = 3_600  # or MAX_FIT_BYTES_A_ROW, if that is more: for millions of patients
MAX_FIT_BYTES_A_ROW = 2_000
BYTES_A_DESIGN_CELL = 40  # at the peak of a fit, under a parametric baseline


def check_limit(count: float, limit: int, what: str, advice: str) -> None:
    """Refuse ``count`` of ``what`` if that is more than ``limit``."""
    if count > limit:
        shown = f"{int(count):,}" if count < 1e18 else "more than 1e18"
        raise LimitError(f"Too many {what}: {shown}, and the limit is {limit:,}. {advice}")


def check_design_size(n_rows: int, n_columns: int) -> None:
    """Refuse a design that is too wide or too large."""
    advice = "Use fewer covariates, levels or interactions."
    check_limit(n_columns, MAX_DESIGN_COLUMNS, "design columns", advice)
    check_limit(n_rows * n_columns, MAX_DESIGN_CELLS, "design cells (rows times columns)", advice)


def check_fit_size(n_rows: int, n_bytes: float) -> None:
    """Refuse a fit that would take this much memory."""
    limit = max(MAX_FIT_MEGABYTES, n_rows * MAX_FIT_BYTES_A_ROW // 10**6)
    advice = (
        "Use fewer covariates, levels or knots. Give a factor with many levels as groups=, or as "
        'strata() with baseline="cox".'
    )
    check_limit(n_bytes / 1e6, limit, f"megabytes needed to fit {n_rows:,} rows", advice)


def check_level_count(count: int, name: str, limit: int = MAX_LEVELS) -> None:
    """Refuse a factor with too many levels."""
    advice = "Merge levels, or use cut() if it is a measurement, or groups= if it is the centre."
    check_limit(count, limit, f"levels in {name}", advice)


def check_strata_count(count: int, what: str) -> None:
    """Refuse a method that treats each stratum apart, if they are as many as matched sets."""
    advice = "Fit without the strata for this, with matched sets as groups= instead."
    check_limit(count, MAX_SEPARATE_STRATA, f"strata for {what}", advice)
