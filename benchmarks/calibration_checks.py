"""How often the checks of a model find what is not there, and `select` finds what is."""

import numpy as np
import pandas as pd

from benchmarks.common import HEART_FAILURE, over_seeds, replications, show
from hazclust import HazClustModel, datasets, select


def under_a_wrong_baseline(seed):
    """The p-values for proportional hazards, which hold, by term."""
    data = datasets.simulate_heart_failure(seed, n_patients=600, n_hospitals=12, theta=0.5)
    model = HazClustModel.from_formula(HEART_FAILURE, data, "hospital", baseline="exponential")
    yield model.fit(penalty=0).test_proportional_hazards()["pvalue"].to_dict()


def on_noise(seed):
    """Fifteen covariates without any effect, for 200 patients."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(200, 15))).add_prefix("x")
    data["time"] = rng.exponential(size=200)
    model = HazClustModel.from_formula("Surv(time) ~ .", data, np.arange(200) % 10, frailty="none")
    result = model.fit(2)
    validation = result.cross_validate(seed=seed, progress=False)
    yield {
        "concordance in the sample": result.concordance(),
        "concordance held out": validation.concordance,
        "rejects": validation.pvalue < 0.05,
    }


def on_the_papers_design(seed):
    data = datasets.simulate_paper(seed)
    yield {
        "clusters": select("Surv(time, status) ~ x", data, "group", progress=False).best.n_clusters
    }


def main(count):
    rejected = 100 * (over_seeds(under_a_wrong_baseline, count) < 0.05).mean()
    show("Proportional hazards rejected under a wrong baseline, %", rejected.to_frame().T, 1)
    show("`cross_validate` on noise", over_seeds(on_noise, count).mean().to_frame().T)
    chosen = over_seeds(on_the_papers_design, count).value_counts()
    show("Clusters that `select` chooses where there are three", chosen.reset_index())


if __name__ == "__main__":
    main(replications(__doc__, 300))
