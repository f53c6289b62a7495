"""Draw the README's figure: python docs/figure.py"""

from pathlib import Path

import matplotlib.pyplot as plt

from hazclust import HazClustModel, datasets

cohort = datasets.simulate_heart_failure(seed=0)
formula = "Surv(time, status) ~ age + gender + modmcs + resp"
result = HazClustModel.from_formula(formula, cohort, groups="hospital").fit(n_clusters=3)
figure, axes = plt.subplots(1, 2, figsize=(12, 4.6), layout="constrained")
result.plot_survival(axes[0])
result.plot_frailties(axes[1])
figure.savefig(Path(__file__).with_name("overview.png"), dpi=100)
