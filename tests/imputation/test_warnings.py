"""What pool refuses or warns of, although every fit is of the same formula."""

import copy
import re
from dataclasses import replace

import numpy as np
import pytest

from hazclust import HazClustModel, pool, regression_table
from hazclust.exceptions import DataWarning, HazClustError


def fit(frame, terms="x", outcome="time, status", **options):
    formula = f"Surv({outcome}) ~ {terms}"
    model = HazClustModel.from_formula(formula, frame, "hospital", frailty="none")
    return model.fit(**{"penalty": 0} | options)


def bare(result):
    result = copy.copy(result)
    result.remove_data()
    return result


@pytest.fixture
def frames(study):
    return study[1]


@pytest.mark.filterwarnings("ignore::hazclust.exceptions.DataWarning")
def test_a_term_that_no_fit_can_test_has_no_pooled_test(frames):
    # Four groups give a robust covariance of rank 3, and the term has five columns.
    few = {"hospital": np.arange(250) % 4, "k": np.arange(250) // 4 % 6}
    pooled = pool(fit(f.assign(**few), "x + factor(k)", cov_type="robust") for f in frames)
    with pytest.raises(HazClustError, match=r"factor\(k\) cannot be tested"):
        pooled.wald_test_terms()
    assert not re.search(r"\d", regression_table(pooled).frame.loc[("k", ""), "p"])


def test_another_penalty_is_refused(frames):
    with pytest.raises(HazClustError, match="differ in penalty"):
        pool([fit(frames[0]), fit(frames[1], penalty=1e-3, n_clusters=2)])


@pytest.mark.parametrize("terms", ["scale({})", "poly({}, 2)", "I({0} - mean({0}))"])
def test_fresh_models_are_refused_only_if_what_they_learn_moves(frames, terms):
    with pytest.raises(HazClustError, match="knots, centre or coding"):
        pool(fit(frame, terms.format("x")) for frame in frames[:2])
    shuffled = [frames[seed % 3].sample(frac=1, random_state=seed) for seed in range(6)]
    assert pool(fit(frame, "x + " + terms.format("z")) for frame in shuffled).fmi["x"] > 0.01


def test_other_patients_under_the_same_labels_are_warned_of(frames):
    pair = zip(frames, (200, 249), strict=False)
    fits = [fit(frame.drop(frame.index[row]).reset_index()) for frame, row in pair]
    with pytest.warns(DataWarning) as told:
        notes = pool(fits).summary().notes
    assert str(told[0].message).startswith("The outcome differs between the imputations in 4")
    assert str(told[0].message) in notes


def test_other_entry_times_are_warned_of(frames):
    entered = [frames[i].assign(entry=frames[i]["time"].min() / (2 + i)) for i in range(2)]
    with pytest.warns(DataWarning, match="time of entry differs .* in 250 rows"):
        pool(fit(frame, outcome="entry, time, status") for frame in entered)


def test_other_groups_are_warned_of_but_not_other_names(frames):
    first, hospital = fit(frames[0]), frames[1]["hospital"]
    pool([first, fit(frames[1].assign(hospital=100 - hospital))])
    for other in (hospital // 2, np.roll(hospital, 3)):
        with pytest.warns(DataWarning, match="grouping of the patients differs"):
            pool([first, fit(frames[1].assign(hospital=other))])


def test_what_is_left_is_compared_when_data_are_removed(frames):
    first = bare(fit(frames[0]))
    with pytest.raises(HazClustError, match="Fits 2 and 3 differ in rows"):
        pool([first, fit(frames[1]), fit(frames[2].assign(time=365 * frames[2]["time"]))])
    with pytest.warns(DataWarning, match=r"from \d+ to 250 events"):
        pool([first, bare(fit(frames[1].assign(status=1)))])
    with pytest.warns(DataWarning, match="grouping"):
        pool([first, bare(fit(frames[1].assign(hospital=frames[1]["hospital"] // 2)))])


def test_a_fit_given_twice_is_warned_of(frames):
    first = fit(frames[0])
    with pytest.warns(DataWarning, match="repeats 1 fit,"):
        pool([first, fit(frames[1]), first])


def test_a_note_of_a_later_fit_is_not_hidden_by_those_of_the_first(frames):
    fits = [fit(frame) for frame in frames]
    said = [["Weights reach 11.5."], ["Weights reach 12."], ["Weights reach 9.", "x1 is odd."]]
    for result, notes in zip(fits, said, strict=True):
        problem = result.model._problem
        result.model._problem = replace(problem, schema=replace(problem.schema, notes=tuple(notes)))
    assert list(pool(fits).summary().notes[:2]) == [
        "Fit 1, like 2 more of the 3, says: Weights reach 11.5.",
        "Fit 3 says: x1 is odd.",
    ]


@pytest.mark.parametrize(
    ("name", "advice"),
    [("predict", "each imputation"), ("llf", "not pooled"), ("pvalues", "ratios")],
)
def test_what_is_not_pooled_is_refused_by_name(frames, name, advice):
    with pytest.raises(AttributeError, match=f"has no {name}.*{advice}"):
        getattr(pool(map(fit, frames[:2])), name)
