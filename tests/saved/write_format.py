"""Store results in the current format, with what they must show whenever they are opened.

Run once for each new format: python -m tests.saved.write_format. Stored files never change.
"""

import json
import pickle
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hazclust import CompetingRisks, HazClustModel, datasets, pool, split_follow_up
from hazclust._storage.versions import FORMAT_VERSION

FOLDER = Path(__file__).parent


def simulated_cohort():
    data = datasets.simulate_heart_failure(3, n_patients=160, n_hospitals=8, theta=0.6)
    data = data.assign(entry=data["time"] / 4 * (data["resp"] > 0), shift=data["modmcs"] / 50)
    return data.assign(age=data["age"].mask(data.index == 5)).rename(index="p{}".format)


def simulated_new_rows():
    return simulated_cohort().iloc[:4].assign(ward=1, pair=0)


@contextmanager
def allowing_weights():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Weights distort theta")
        yield


@allowing_weights()
def examples():
    data = simulated_cohort()
    plain = HazClustModel.from_formula("Surv(time, status) ~ age + gender", data, "hospital")
    rich = HazClustModel.from_formula(
        "Surv(entry, time, status) ~ ns(age, 2) + cut(resp, 2) + strata(gender) + offset(shift)",
        data,
        "hospital",
        baseline="spline",
        frailty="lognormal",
        knots=1,
    )
    complete = data.dropna()
    arrays = HazClustModel(
        complete[["time", "status"]], complete[["age", "resp"]], complete["hospital"]
    )
    over_time = HazClustModel.from_formula(
        'Surv(entry, time, status) ~ tvc(age, cuts=30) + tvc(gender, "log")',
        split_follow_up(complete, "time", "status", [20, 50], entry="entry"),
        "hospital",
        baseline="exponential",
        id="id",
    )
    cox = HazClustModel.from_formula(
        "Surv(time, status) ~ age + strata(gender)", data, "hospital", baseline="cox"
    )
    is_early, place = data["time"] < data["time"].median(), np.arange(len(data))
    wards = data.assign(ward=np.where(place % 3, place % 2, is_early))
    nested = HazClustModel.from_formula("Surv(time, status) ~ age + (1 | hospital/ward)", wards)
    with_counts, with_weights = (
        HazClustModel.from_formula(
            "Surv(time, status) ~ age + cut(resp, breaks)",
            data.assign(times=1 + place % 3, pair=place // 4),
            "pair",
            context={"breaks": [-1, 1, 9]},
            **{keyword: "times"},
        )
        for keyword in ("freq_weights", "weights")
    )
    without_data = plain.fit(2)
    without_data.remove_data()
    return {
        "partition": plain.fit(3),
        "spectral": rich.fit(2, 10, solver="spectral"),
        "arrays": arrays.fit(penalty=0),
        "without_data": without_data,
        "over_time": over_time.fit(2),
        "cox": cox.fit(2),
        "two_levels": nested.fit(2),
        "counts": with_counts.fit(2, solver="mixture", cluster_on="patient"),
        "weights": with_weights.fit(2),
    }


def composites():
    """The other objects that have a saved format."""
    data = simulated_cohort().dropna()
    leaves = (data["status"] == 0) & (data["resp"] > 0)
    data["time"] = data["time"].mask(leaves, data["time"] * data["age"] / 120)
    model = HazClustModel.from_formula("Surv(time, status) ~ age + gender", data, "hospital")
    result = model.fit(2, cluster_on="patient")
    other = model.with_data(data.assign(status=1 * leaves))
    imputed = model.with_data(data.assign(age=data["age"] + data["resp"]))
    risks = CompetingRisks({"death": result, "other": other.fit(penalty=0)})
    return {
        "pooled": pool([result, imputed.fit(2, cluster_on="patient")]),
        "competing": risks,
        "cluster_baselines": result.fit_cluster_baselines(),
        "prediction": result.get_prediction(data[:3], "survival", 30),
        "incidence": risks.get_prediction(data[:3], 30),
    }


def composite_figures(objects, new_rows):
    shown = {
        "pooled": objects["pooled"].conf_int(),
        "competing": objects["competing"].predict(new_rows, 30),
        "cluster_baselines": objects["cluster_baselines"].predict(new_rows, times=30),
        "prediction": objects["prediction"].summary_frame(),
        "incidence": objects["incidence"].summary_frame(),
    }
    return as_lists(shown)


def as_lists(shown):
    return {name: np.asarray(values, float).ravel().tolist() for name, values in shown.items()}


@allowing_weights()
def figures(result, new_rows):
    shown = {
        "params": result.params,
        "covariance": result.cov_params(),
        "intervals": result.conf_int(),
        "frailties": result.frailties.select_dtypes("number"),
        "fit": [result.llf, result.nobs, result.converged],
        "history": result.history,
        "prediction": result.get_prediction(new_rows, "survival", 30).summary_frame(),
    }
    if result.cov_type != "robust":
        shown["fit"] = [
            result.llf,
            result.aic,
            result.nobs,
            result.converged,
            *result.test_frailty(),
        ]
    if result.outer_frailties is not None:
        shown["outer"] = [
            *result.outer_frailties.to_numpy().flat,
            *result.test_frailty(level="outer"),
        ]
    if result.n_clusters:
        shown["cluster_table"] = result.summary().tables["clusters"]
        shown["new_clusters"] = result.predict(new_rows, "cluster")
    if result.risk_score is not None:
        shown["risk_score"] = result.risk_score
        shown["loglike"] = result.model.loglike(result.params)
    if result.clusters is not None:
        shown["clusters"] = result.clusters
        scores = np.resize(result.risk_score.to_numpy(), result.n_patients)
        shown["similarity"] = result.similarity @ scores
        shown["profile"] = result.cluster_profile()
    return as_lists(shown)


if __name__ == "__main__":
    folder = FOLDER / f"format_{FORMAT_VERSION}"
    folder.mkdir()
    new_rows = simulated_new_rows()
    expected = {"new_rows": new_rows.to_dict("list"), "results": {}}
    for name, result in examples().items():
        result.save(folder / f"{name}.pickle")
        expected["results"][name] = figures(result, new_rows)
    objects = composites()
    (folder / "composites.bin").write_bytes(pickle.dumps(objects))
    expected["composites"] = composite_figures(objects, new_rows)
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
