# %% [markdown]
# # The paper's case study, on a simulated cohort
#
# Ragni, Cavinato and Ieva followed 3,086 heart-failure patients in 32 hospitals for 90 days. Their
# data are private. This cohort is **simulated** to resemble theirs, so nothing below is a finding.

# %%
from hazclust import HazClustModel, datasets, select

cohort = datasets.simulate_heart_failure(seed=0)
formula = "Surv(time, status) ~ age + gender + modmcs + resp"
cohort.describe().round(2)

# %% [markdown]
# ## The grid
#
# The paper tries two frailties, two baselines, four penalties, two values of k and three of C.

# %%
selection = select(
    formula,
    cohort,
    groups="hospital",
    frailty=["gamma", "inverse_gaussian"],
    baseline=["weibull", "exponential"],
    penalty=[1e-8, 1e-5, 1e-2, 1e-1],
    n_neighbors=[50, 150],
    n_clusters=[2, 3, 4],
    progress=False,
)
figure = selection.plot()

# %% [markdown]
# The silhouette depends on C and on little else. It cannot tell the families apart, but AIC can:

# %%
selection.table.groupby(["baseline", "frailty"])[["aic"]].min().round(1)

# %% [markdown]
# ## The fit
#
# We take the Weibull and the gamma and, like the paper, three clusters.

# %%
result = HazClustModel.from_formula(formula, cohort, groups="hospital").fit(n_clusters=3)
result.summary()

# %%
figure = result.plot_hazard_ratios()

# %% [markdown]
# ## The clusters
#
# The scores have one peak and no valley, so the summary calls these clusters bands of one
# continuum. That is right: the simulation has no subgroups.

# %%
figure = result.plot_risk_scores()

# %%
figure = result.plot_silhouettes()

# %%
result.cluster_profile(formatted=True)

# %%
figure = result.plot_survival()

# %% [markdown]
# Those curves flatter the clusters, which were fitted to the same deaths. Patients left out of the
# fit give a fair measure.

# %%
result.cross_validate(seed=0, progress=False)

# %% [markdown]
# ## The hospitals
#
# The paper reports the share of each hospital's patients that is in its dominant cluster.

# %%
result.cluster_by_group()["dominant_share"].describe().round(2)

# %%
figure = result.plot_cluster_by_group()

# %%
figure = result.plot_frailties()

# %% [markdown]
# ## How sure are we?
#
# The bootstrap resamples whole hospitals and refits everything.

# %%
bootstrap = result.bootstrap(100, seed=0, progress=False)
print(bootstrap)

# %%
bootstrap.membership.head()
