"""Store results in the current format, with what they must show whenever they are opened.

Run once for each new format: python -m tests.saved.write_format. Stored files never change.
"""

import json
from pathlib import Path

import numpy as np

from hazclust import HazClustModel, datasets, split_follow_up
from hazclust._storage.versions import FORMAT_VERSION

FOLDER = Path(__file__).parent


def simulated_cohort():
    data = datasets.simulate_heart_failure(3, n_patients=160, n_hospitals=8, theta=0.6)
    data = data.assign(entry=data["time"] / 4 * (data["resp"] > 0), shift=data["modmcs"] / 50)
    return data.assign(age=data["age"].mask(data.index == 5)).rename(index="p{}".format)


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
    }


def figures(result, new_rows):
    shown = {
        "params": result.params,
        "covariance": result.cov_params(),
        "intervals": result.conf_int(),
        "frailties": result.frailties.select_dtypes("number"),
        "fit": [result.llf, result.aic, result.nobs, result.converged, *result.test_frailty()],
        "history": result.history,
        "prediction": result.get_prediction(new_rows, "survival", 30).summary_frame(),
    }
    if result.n_clusters:
        shown["cluster_table"] = result.summary().tables["clusters"]
        shown["new_clusters"] = result.predict(new_rows, "cluster")
    if result.risk_score is not None:
        shown["risk_score"] = result.risk_score
        shown["loglike"] = result.model.loglike(result.params)
    if result.clusters is not None:
        shown["clusters"] = result.clusters
        shown["similarity"] = result.similarity @ result.risk_score.to_numpy()[: result.n_patients]
        shown["profile"] = result.cluster_profile()
    return {name: np.asarray(values, float).ravel().tolist() for name, values in shown.items()}


if __name__ == "__main__":
    folder = FOLDER / f"format_{FORMAT_VERSION}"
    folder.mkdir()
    new_rows = simulated_cohort().iloc[:4]
    expected = {"new_rows": new_rows.to_dict("list"), "results": {}}
    for name, result in examples().items():
        result.save(folder / f"{name}.pickle")
        expected["results"][name] = figures(result, new_rows)
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
