"""Which crossings run by default. HAZCLUST_ALL_CROSSINGS=1 runs them all.

A method that no pattern here matches runs under every feature, and meets the changes there.
A costly one runs under the features that can bear on it, of which the others are near-twins.
"""

import re

from tests.crossings.features import ESSENTIALS, FEATURES, PENALISED
from tests.crossings.refusals import UNWEIGHTED
from tests.crossings.tables import METHODS
from tests.helpers import ALL_CROSSINGS

ALL = FEATURES | PENALISED

BROAD = ("plain", "many at once", "recurrent events", "tvc with cuts", "cox, many at once")
WIDE = (*BROAD, "weights", "two levels", "theta at zero", "left truncation")
OVER_TIME = (*BROAD, "left truncation", "changing covariates", "tvc in log time", "cox")
SOLVERS = ("spectral", "mixture", "clusters of patients")
CODINGS = ("arrays", "transforms")
WITH_COUNTS = ("plain", "recurrent events", "cox, many at once")

SLOW = "rmst|quantile|hazard_ratios profile|remove_data|select"  # not if a feature `is_brief`
RUNS_UNDER = {
    "(rmst|quantile).* given|late quantile|plot_baseline|plot_schoenfeld": OVER_TIME,
    "bootstrap|cross_validate": (
        *(*WIDE, *SOLVERS, "no penalty", "no groups", "spline"),
        *("weights, cox, many at once", "tvc in log time"),
    ),
    "select": (*WIDE, *CODINGS, "no penalty", "no groups", "spline", "cox"),
    "crude|pool": (*WIDE, *CODINGS, "no groups", "spline", "positive_stable"),
    "remove_data": (*WIDE, *CODINGS, "no frailty", "spline", "cox", "data removed"),
    "fit_cluster_baselines( test)?$": (*WIDE, "no groups", "spline", "offset", "robust", "cox"),
    "fit_cluster_baselines (saved|plot|effects|tables)": (
        "plain",
        "tvc with cuts",
        "weights",
        "cox",
    ),
    "plot_survival( by)?$": (*WIDE, "no groups", "positive_stable", "tvc in log time"),
    "plot_survival start": ("plain", "left truncation", "recurrent events", "weights", "cox"),
    "over groups": ("plain", "theta at zero", "recurrent events", "weights", "two levels"),
    "plot_funnel": (
        "plain",
        "many at once",
        "theta at zero",
        "no frailty",
        "two levels",
        "data removed",
    ),
    "table_one|plot_effect|plot_hazard_ratios": (
        *BROAD,
        *CODINGS,
        "weights",
        "tvc in log time",
        "data removed",
    ),
}
# Each fit of this feature is slow. "two levels" and "cox, many at once" run what it leaves out.
NOT_UNDER = {
    "two levels, cox, many at once": "hessv|compare_lr_test|compare_groups (against|outer)"
}

CHANGED_UNDER = {
    SLOW: ("plain", "gompertz", "loglogistic", "spline", "many at once", "two levels"),
    "proportional|as text|deviance|endog_names|l.formula": OVER_TIME,
    "bootstrap|cross_validate": (*BROAD, "left truncation"),
    "crude|pool|compare_lr_test": (*BROAD, *CODINGS, "weights"),
    "fit_cluster_baselines( test)?$": (*BROAD, "weights", "cox"),
    "fit_cluster_baselines (saved|plot|effects|tables)": ("plain",),
    "plot_survival start|over groups": ("plain",),
    "(compare_groups|plot_funnel) outer": ("patients within hospitals",),
    "plot_survival( by)?$": (*BROAD, "weights", "left truncation"),
}
# These meet the changes in the essentials alone.
CHANGED_IN_BRIEF = (
    # "many at once" holds each of these.
    *("strata", "offset", "entry times", "robust", "dropped rows", "piecewise, given knots"),
    # "positive_stable" stands for the other laws.
    *("lognormal", "inverse_gaussian"),
    # Both halves of each of these meet the changes in full.
    *("cox, no frailty", "two levels, no frailty", "two levels, cox, many at once"),
)
# These differ from "plain" or "cox" in the clusters alone, and run what rests on those.
OF_CLUSTERS_ALONE = (*SOLVERS, "cox, spectral")
ON_CLUSTERS = re.compile(
    r"\.(summary|risk_score|subgroups|mle_|bootstrap|cross_validate|save|load|predict risk)"
)


def needs_of(name):
    return METHODS[name].needs + ("equal weights",) * bool(re.search(UNWEIGHTED, name))


def is_listed(name, feature, table):
    """A refusal costs nothing, and a feature that names its methods gets them."""
    if ALL_CROSSINGS or ALL[feature].only or set(needs_of(name)) & set(ALL[feature].lacks):
        return True
    feature = feature.removesuffix(", penalised")
    return all(feature in under for pattern, under in table.items() if re.search(pattern, name))


def unless(pattern, names):
    return [name for name in names if ALL_CROSSINGS or not re.search(pattern, name)]


def rests_on_clusters(name):
    uses = METHODS[name].needs + METHODS[name].none_without
    return "clusters" in uses or name in ESSENTIALS or ON_CLUSTERS.search(name)


def to_run(feature):
    names = [name for name in ALL[feature].only or METHODS if is_listed(name, feature, RUNS_UNDER)]
    if feature in OF_CLUSTERS_ALONE and not ALL_CROSSINGS:
        names = list(filter(rests_on_clusters, names))
    names = unless(SLOW, names) if ALL[feature].is_brief else names
    return unless(NOT_UNDER[feature], names) if feature in NOT_UNDER else names


def to_change(feature):
    names = [name for name in to_run(feature) if is_listed(name, feature, CHANGED_UNDER)]
    if feature in CHANGED_IN_BRIEF and not ALL_CROSSINGS:
        return [name for name in names if name in ESSENTIALS]
    return names


def to_change_one_by_one(feature):
    """This finds two faults that cancel, which is not worth the time of a costly method."""
    return unless("|".join([SLOW, *RUNS_UNDER]), to_change(feature))


def to_count(feature):
    """Counts become repeated rows on the way in, so the baseline cannot bear on a refit."""
    costly = (
        RUNS_UNDER if feature == "cox, many at once" else ["baselines (saved|plot|effects|tables)"]
    )
    return unless("|".join([SLOW, *costly]), to_run(feature))
