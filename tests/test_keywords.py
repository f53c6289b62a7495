import pytest

from hazclust._keywords import reject_unknown_keywords

MODEL = ["groups", "subset", "baseline", "frailty", "strata", "offset", "zero_times", "missing"]
FIT = ["n_clusters", "n_neighbors", "penalty", "solver", "start_params", "similarity0", "maxiter"]
FIT += ["tol_similarity", "tol_loglike", "maxiter_inner"]


@pytest.mark.parametrize(
    ("allowed", "given", "meant"),
    [
        *[(MODEL, name, "groups") for name in ("cluster", "shared", "group", "gruops")],
        *[([*MODEL, "id"], name, "id") for name in ("ID", "id_col", "subject")],
        *[(MODEL, name, "baseline") for name in ("dist", "distribution", "Baseline")],
        (MODEL, "na.action", "missing"),
        *[(FIT, name, "n_clusters") for name in ("c", "C", "n_cluster")],
        *[(FIT, name, "n_neighbors") for name in ("k", "n_neighbours")],
        *[(FIT, name, "penalty") for name in ("gammapar", "gamma")],
        *[(FIT, name, "start_params") for name in ("inip", "iniFpar")],
        (FIT, "S0", "similarity0"),
        (FIT, "tolS", "tol_similarity"),
        (FIT, "tolll", "tol_loglike"),
        (FIT, "maxit", "maxiter"),
        (FIT, "maxitparfm", "maxiter_inner"),
        (FIT, "method", "solver"),
        (["times", "which"], "time", "times"),
    ],
)
def test_the_right_name_is_suggested(allowed, given, meant):
    with pytest.raises(TypeError, match=rf"^f\(\) got .* '{given}'. Did you mean '{meant}'\?$"):
        reject_unknown_keywords("f", {given: 1}, allowed)


@pytest.mark.parametrize(
    ("allowed", "given", "message"),
    [
        (MODEL, "n_clusters", r"'n_clusters' belongs to fit\(\)"),
        (MODEL, "k", r"'n_neighbors'\? It belongs to fit\(\)"),
        (FIT, "frailty", "'frailty' belongs to the model"),
        (FIT, "dist", r"'baseline'\? It belongs to the model"),
        (MODEL, "weights_col", "Did you mean 'weights'"),
        (MODEL, "zzz", "It takes: groups, subset"),
    ],
)
def test_other_advice(allowed, given, message):
    with pytest.raises(TypeError, match=message):
        reject_unknown_keywords("f", {given: 1}, allowed)


def test_only_unknown_keywords_are_reported():
    with pytest.raises(TypeError) as caught:
        reject_unknown_keywords("f", {"groups": 1, "dist": 2, "shared": 3}, iter(MODEL))
    assert [line.split("'")[1] for line in str(caught.value).splitlines()] == ["dist", "shared"]
