"""Pickle, with release 0.1.0, the public objects that are not results. The files never change."""

import pickle
from pathlib import Path

from hazclust import select
from tests.saved.write_format import simulated_cohort

FILE = Path(__file__).parent / "other_objects_0.1.0.pickle"


def objects():
    data = simulated_cohort()
    selection = select("Surv(time, status) ~ age", data, "hospital", n_clusters=2, progress=False)
    result = selection.best
    return {
        "selection": selection,
        "model": result.model,
        "summary": result.summary(),
        "test": result.test_frailty(),
        "prediction": result.get_prediction(data.iloc[:2], "hazard", 30, marginal=True),
        "bootstrap": result.bootstrap(3, seed=0, progress=False),
        "validation": result.cross_validate(2, seed=0, progress=False),
    }


if __name__ == "__main__":
    FILE.write_bytes(pickle.dumps(objects()))
