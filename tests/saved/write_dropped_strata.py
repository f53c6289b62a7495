"""Store a result of version 0.2.0, which dropped strata without events, with its predictions.

Run it under that version: python tests/saved/write_dropped_strata.py
"""

import pickle
import warnings
from pathlib import Path

import numpy as np

from hazclust import HazClustModel, datasets

PATH = Path(__file__).with_name("dropped_strata_0.2.0.pickle")


def cohort():
    data = datasets.simulate_heart_failure(3, n_patients=90, n_hospitals=4)
    ward = np.arange(len(data)) % 3
    return data.assign(ward=ward, status=data["status"] * (ward > 0))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    stored, formula = [], "Surv(time, status) ~ age + strata(ward)"
    for baseline in ("cox", "weibull"):
        model = HazClustModel.from_formula(formula, cohort(), "hospital", baseline=baseline)
        result = model.fit(penalty=0)
        frame = result.get_prediction(cohort()[:6], "survival", 30).summary_frame()
        stored.append((result, frame.to_numpy().tolist()))
    PATH.write_bytes(pickle.dumps(stored))
