"""Runs the tables. Each test covers one feature, and lists every method at fault.

To be quick, a method meets all the changes at once, less any that it depends on. If that fails,
they are tried one by one to name the cause. schedule.py says which crossings run by default.
"""

import gc
import inspect
import re
from functools import cache, reduce
from operator import attrgetter

import numpy as np
import pytest

import hazclust
from hazclust.exceptions import HazClustError
from tests.crossings import schedule
from tests.crossings.case import Case
from tests.crossings.changes import CHANGES, SPLIT, Change
from tests.crossings.comparing import assert_same, assert_true_to, not_finite
from tests.crossings.counts import SAYS_IT_IS_COUNTED, of_first_copies, with_counts
from tests.crossings.features import ESSENTIALS, FEATURES, PENALISED
from tests.crossings.refusals import NEVER, REFUSED_CROSSINGS
from tests.crossings.schedule import ALL, OVER_TIME, WITH_COUNTS
from tests.crossings.tables import METHODS, REFUSALS, TRUTHS
from tests.crossings.warnings_due import assert_said, due_by_design, recording
from tests.helpers import ALL_CROSSINGS

# (feature, method): what is wrong. Each is left out of its feature's tests, and must fail alone.
KNOWN_FAULTS = {}
LABELS = {feature: label for label, feature in ALL.items()}
NO_RATIO = r"(hazard_ratio|lower|upper)/ns\("  # a column of a basis compares no patients
MOVED_BY_PENALTY = (*ESSENTIALS, "result.similarity", "result.cross_validate by group")


@pytest.fixture(autouse=True)
def _cached_cases_are_not_garbage():
    """The collector would search all the cached fits again and again."""
    yield
    gc.collect()
    gc.freeze()


@cache
def case_of(feature, changes=()):
    case = Case(ALL[feature], reduce(Change.then, map(CHANGES.get, changes), Change()))
    case.unchanged = case_of(feature) if changes else case
    return case


def changes_for(feature, name):
    return tuple(
        label
        for label, change in CHANGES.items()
        if not set(change.needs) & set(ALL[feature].lacks)
        and not set(change.moves) & set(METHODS[name].depends_on)
        and not any(
            re.search(p, name) for m, p in ALL[feature].depends_on.items() if m in change.moves
        )
    )


def call(name, case):
    if METHODS[name].call:
        return METHODS[name].call(case)
    value = attrgetter(name)(case)
    return value() if inspect.ismethod(value) else value


@cache
def truth_of(name, case):
    return TRUTHS[name](case, case.by_hand)


def n_without_quantile(name, case):
    """Count the rows whose curve by hand stays above a share that is asked for."""
    if "quantile" not in name or not case.feature.has("no hazard"):
        return 0
    times = truth_of(name, case.unchanged)
    if isinstance(times, dict):  # of the new rows
        return np.isnan(times["predicted"]).any(1).sum()
    short = case.unchanged.used["origin"][np.isnan(times).any(1)]
    return case.data.dropna()["origin"].isin(short).sum()


def output(name, case):
    """Check the refusal, or the warnings and that the output is finite. Return any output."""
    method, feature = METHODS[name], case.feature
    refusals = [REFUSALS[need] for need in schedule.needs_of(name) if need in feature.lacks]
    if refusal := REFUSED_CROSSINGS.get((LABELS[feature], case.copies, name)):
        refusals.append(refusal)
    with recording() as caught:
        try:
            value = call(name, case)
        except HazClustError as error:
            if any(isinstance(error, kind) and re.search(p, str(error)) for kind, p in refusals):
                return None
            raise
    assert not refusals, "It did not refuse."
    due = [pattern for trait, pattern in method.warns.items() if case.has(trait)]
    # The Cox baseline has no quantile where the curve does not fall that far.
    n_short = n_without_quantile(name, case)
    due += [f"For {n_short} rows?, survival does not fall that far"] * bool(n_short)
    assert_said(caught, due + due_by_design(name, case))
    if set(method.none_without) & set(feature.lacks):
        assert value is None, "It is not None."
    else:
        blank = [pattern for trait, pattern in method.blank.items() if case.has(trait)]
        cells = not_finite(value, [*blank, NO_RATIO, *[""] * bool(n_short)])
        assert not cells, f"These are not finite: {cells[:5]}"
    return value


@cache
def unchanged_output(feature, name):
    return output(name, case_of(feature))


def check_unchanged(feature, name):
    case, found = case_of(feature), unchanged_output(feature, name)
    if found is not None and name in TRUTHS:
        assert_true_to(found, truth_of(name, case))


def check_changed(feature, name, changes):
    case, rule = case_of(feature, changes), METHODS[name].rule
    found, expected = output(name, case), unchanged_output(feature, name)
    if expected is not None:
        moves = case.change.moves
        found, expected = rule(found, case, moves), rule(expected, case_of(feature), moves)
        assert_same(found, expected, case.in_original_words)


def faults_of(check, label, *arguments):
    try:
        check(*arguments)
    except Exception as error:
        return [f"{label}: {type(error).__name__}: {error}"]
    return []


def faults_by_change(feature, name):
    return [
        fault
        for change in changes_for(feature, name)
        for fault in faults_of(check_changed, f"{name}, {change}", feature, name, (change,))
    ]


def methods_of(feature, scheduled=schedule.to_run):
    return [name for name in scheduled(feature) if (feature, name) not in KNOWN_FAULTS]


def report(faults):
    if faults:
        pytest.fail("\n".join(faults), pytrace=False)


@pytest.mark.parametrize("feature", FEATURES)
def test_every_method_is_right_or_refuses_by_name(feature):
    report([f for n in methods_of(feature) for f in faults_of(check_unchanged, n, feature, n)])


@pytest.mark.parametrize("feature", FEATURES)
def test_all_changes_at_once_move_only_what_is_declared(feature):
    faults = []
    for name in methods_of(feature, schedule.to_change):
        if together := faults_of(check_changed, name, feature, name, changes_for(feature, name)):
            faults += faults_by_change(feature, name) or together
    report(faults)


@pytest.mark.parametrize("feature", FEATURES if ALL_CROSSINGS else ["plain"])
def test_each_change_moves_only_what_is_declared(feature):
    names = methods_of(feature, schedule.to_change_one_by_one)
    report([fault for name in names for fault in faults_by_change(feature, name)])


@pytest.mark.parametrize(
    "feature", PENALISED if ALL_CROSSINGS else [f"{n}, penalised" for n in (*OVER_TIME, "spectral")]
)
def test_splitting_changes_nothing_under_a_penalty_that_moves_the_estimates(feature):
    mild = case_of(feature.removesuffix(", penalised"))
    assert (case_of(feature).params - mild.params).abs().max() > 1e-3 or not mild.result.df_model
    names = [
        name
        for name in methods_of(feature)
        if SPLIT in changes_for(feature, name) and (ALL_CROSSINGS or name in MOVED_BY_PENALTY)
    ]
    report([f for n in names for f in faults_of(check_changed, n, feature, n, (SPLIT,))])


@pytest.mark.parametrize("feature", FEATURES if ALL_CROSSINGS else WITH_COUNTS)
def test_frequency_weights_equal_repeated_rows(feature):
    if ALL[feature].has("weighted"):
        with pytest.raises(HazClustError, match="not both"):
            case_of(feature).build(ALL[feature].terms, freq_weights="stage")
        return
    counted, repeated = with_counts(ALL[feature])

    def check(name):
        found, expected = output(name, counted), output(name, repeated)
        if (feature, "counted", name) not in REFUSED_CROSSINGS:
            assert_same(found, of_first_copies(expected, repeated, counted))
        if expected is not None and n_without_quantile(name, repeated):
            assert_true_to(expected, truth_of(name, repeated))

    names = [
        n for n in methods_of(feature, schedule.to_count) if not re.search(SAYS_IT_IS_COUNTED, n)
    ]
    report([fault for name in names for fault in faults_of(check, name, name)])


@pytest.mark.parametrize(
    ("feature", "name"),
    [
        pytest.param(*key, marks=pytest.mark.xfail(reason=why, raises=AssertionError, strict=True))
        for key, why in KNOWN_FAULTS.items()
    ],
)
def test_a_known_fault(feature, name):
    check_unchanged(feature, name)
    check_changed(feature, name, changes_for(feature, name))


@pytest.mark.parametrize("feature", FEATURES)
def test_what_no_fit_offers_points_to_its_counterpart(feature):
    case = case_of(feature)
    for name, instead in NEVER.items():
        with pytest.raises(NotImplementedError, match=instead):
            attrgetter(name)(case)(case.params)


def test_the_tables_hold_every_public_name_and_no_other():
    public = {f"hazclust.{n}" for n in hazclust.__all__ if inspect.isfunction(getattr(hazclust, n))}
    for feature in FEATURES:
        for owner in ("result", "model"):
            names = dir(getattr(case_of(feature), owner))
            public |= {f"{owner}.{name}" for name in names if not name.startswith("_")}
    assert {name.split()[0] for name in METHODS} | set(NEVER) == public
    assert set(TRUTHS) <= set(METHODS)


def test_the_schedule_names_real_features_and_leaves_no_method_out():
    for pattern, features in [*schedule.RUNS_UNDER.items(), *schedule.CHANGED_UNDER.items()]:
        assert set(features) <= set(FEATURES) and any(re.search(pattern, n) for n in METHODS)
    assert {*schedule.NOT_UNDER, *schedule.CHANGED_IN_BRIEF} <= set(FEATURES)
    unrefused = {
        name
        for label, feature in FEATURES.items()
        for name in schedule.to_change(label)
        if not set(schedule.needs_of(name)) & set(feature.lacks)
    }
    assert unrefused == set(METHODS)


def test_the_boundary_is_reached_only_where_it_is_declared():
    for name, feature in FEATURES.items():
        at_zero = feature.has("boundary") or feature.has("no frailty")
        assert (case_of(name).result.theta == 0) == at_zero, name
