"""Pooling when the subset depends on an imputed column."""

import copy
import pickle
from itertools import repeat

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hazclust import pool, regression_table
from hazclust.exceptions import DataWarning, HazClustError, LimitError
from tests.imputation.test_pool import build, fit_each, rubin


@pytest.fixture(scope="module")
def fits(study):
    return fit_each(build(study[1][0], subset="x > -0.3"), study[1], n_clusters=2)


def test_the_fits_are_pooled_with_a_note_and_mean_counts(study, fits):
    chosen = [frame[frame["x"] > -0.3] for frame in study[1]]
    sizes = [len(frame) for frame in chosen]
    assert round(np.mean(sizes)) != sizes[0]
    pooled = pickle.loads(pickle.dumps(pool(fits)))
    expected = rubin([fit.params["z"] for fit in fits], [fit.bse["z"] for fit in fits])
    assert_allclose((pooled.params["z"], pooled.bse["z"]), expected)
    assert f"from {min(sizes)} to {max(sizes)}" in " ".join(str(pooled.summary()).split())
    cells = regression_table(pooled).frame
    assert str(round(np.mean(sizes))) in cells.loc["Patients"].to_numpy()
    assert (
        str(round(np.mean([f["status"].sum() for f in chosen]))) in cells.loc["Events"].to_numpy()
    )
    assert pooled.membership.index.equals(chosen[0].index)
    assert_allclose(pooled.membership.sum(axis=1), 1)


def test_it_works_without_the_data(fits):
    bare = [copy.copy(fit) for fit in fits]
    for fit in bare:
        fit.remove_data()
    assert_allclose(pool(bare).params, pool(fits).params)


def test_what_cannot_be_checked_is_warned_of(study, fits):
    masked = [build(frame, subset=frame["x"] > -0.3).fit(n_clusters=2) for frame in study[1]]
    with pytest.warns(DataWarning, match="one rule made every mask"):
        assert_allclose(pool(masked).params, pool(fits).params, 1e-5)
    renamed = study[1][1].set_axis(study[1][1].index + 1000)
    with pytest.warns(DataWarning, match="the same index"):
        pool([fits[0], *fit_each(fits[0].model, [renamed], n_clusters=2)])


def test_other_subsets_and_other_cohorts_are_refused(study, fits):
    frame = study[1][1]
    others = [
        build(frame, subset="x > 0"),
        fits[0].model.with_data(frame.assign(time=2 * frame["time"])),
    ]
    for model in others:
        with pytest.raises(HazClustError, match="differ in rows"):
            pool([fits[0], model.fit(n_clusters=2)])
    with pytest.raises(HazClustError, match="no label of the index in common"):
        pool(build(frame, subset=m).fit(penalty=0) for m in (frame["x"] > 0, frame["x"] <= 0))


def test_an_endless_list_is_refused(fits):
    with pytest.raises(LimitError, match="Too many imputations"):
        pool(repeat(fits[0]))
