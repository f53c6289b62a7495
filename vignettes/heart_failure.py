# %% [markdown]
# # The paper's case study, on a simulated cohort
#
# Ragni, Cavinato and Ieva followed 3,086 heart-failure patients in 32 hospitals for 90 days. Their
# data are private. This cohort is **simulated** to resemble theirs, so nothing below is a finding.

# %%
import pandas as pd

from hazclust import HazClustModel, datasets, select

cohort = datasets.simulate_heart_failure(seed=0)
formula = "Surv(time, status) ~ age + gender + modmcs + resp"
cohort.describe().round(2)

# %% [markdown]
# ## The grid
#
# The paper tries two frailties, two baselines, four penalties, two numbers of neighbours and three
# numbers of clusters. It chooses the setting with the best [silhouette](../glossary.md#silhouette).
# We run that grid with our default solver, which is much faster than the paper's.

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
# The silhouette depends on the number of clusters and on little else. As the warning says, it
# cannot choose the baseline or the frailty, but AIC can:

# %%
selection.table.groupby(["baseline", "frailty"])[["aic"]].min().round(1)

# %% [markdown]
# ## The fit
#
# We take the Weibull and the gamma and, like the paper, three clusters.

# %%
result = HazClustModel.from_formula(formula, cohort, groups="hospital").fit(n_clusters=3)
result.summary()

# %% [markdown]
# ## The paper's model, with the paper's solver
#
# On their data, the authors chose the Weibull baseline, the inverse Gaussian frailty, a penalty of
# 0.1, 150 neighbours and three clusters. This fits that model with their algorithm and tolerances.

# %%
model = HazClustModel.from_formula(formula, cohort, groups="hospital", frailty="inverse_gaussian")
paper = model.fit(
    solver="spectral",
    penalty=0.1,
    n_neighbors=150,
    n_clusters=3,
    tol_similarity=0.01,
    tol_loglike=1,
    maxiter=200,
)
paper.summary()

# %%
pd.crosstab(result.clusters, paper.clusters, rownames=["default"], colnames=["paper's"])

# %% [markdown]
# The hazard ratios are almost the same. The clusters are cut in other places, and come out close to
# equal in size, as they do in the paper. We go on with the default fit.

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
# The paper reports the share of each hospital's patients that is in its dominant cluster. The
# hospital's own frailty is in the score, so these shares are not case mix, as the warning says.

# %%
result.cluster_by_group()["dominant_share"].describe().round(2)

# %% [markdown]
# Clusters of patients leave the frailty out, and show the case mix.

# %%
figure = result.model.fit(n_clusters=3, cluster_on="patient").plot_cluster_by_group()

# %%
figure = result.plot_frailties()

# %% [markdown]
# ## How sure are we?
#
# The bootstrap resamples whole hospitals and refits everything. A cluster's stability is 1 if it
# would keep exactly the same patients in a repeat of the study.

# %%
bootstrap = result.bootstrap(100, seed=0, progress=False)
print(bootstrap)

# %% [markdown]
# For each patient, this is the share of the repeats that put them in each cluster.

# %%
bootstrap.membership.head()
