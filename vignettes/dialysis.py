# %% [markdown]
# # A real analysis: survival on dialysis
#
# The `Dialysis` data of the package SurvSet (`pip install SurvSet`) follow 6,805 patients in 67
# centres. How much do the centres differ, after allowing for age and the underlying disease?

# %%
import matplotlib.pyplot as plt
import pandas as pd
from SurvSet.data import SurvLoader

from hazclust import HazClustModel, regression_table, select

data = SurvLoader().load_dataset("Dialysis")["df"]
data.columns = data.columns.str.replace(r"^(num|fac)_", "", regex=True)
# The commonest disease makes a better reference than the first in the alphabet, which is rare.
data["disease"] = data["disease"].cat.reorder_categories(
    ["hypert", "diabetes", "renal", "congen", "other"]
)
formula = "Surv(time, event) ~ I(age / 10) + disease"
labels = {
    "age": "Age, years",
    "I(age / 10)": "Age, per decade",
    "disease": "Underlying disease",
    ("disease", "hypert"): "Hypertension",
    ("disease", "diabetes"): "Diabetes",
    ("disease", "renal"): "Renal",
    ("disease", "congen"): "Congenital",
    ("disease", "other"): "Other",
    "center": "Centres",
}
data.head()

# %% [markdown]
# ## Choosing the baseline and the frailty

# %%
families = select(
    formula,
    data,
    groups="center",
    baseline=["exponential", "weibull", "gompertz", "piecewise", "spline"],
    frailty=["none", "gamma", "lognormal", "positive_stable"],
    penalty=0,
    criterion="aic",
    progress=False,
)
aic = families.table.pivot(index="baseline", columns="frailty", values="aic")
(aic - aic.min(axis=None)).round(1)

# %% [markdown]
# Any frailty is far better than none, and the flexible baselines beat the parametric ones. Times
# here are whole numbers, and a flexible baseline can gain likelihood by fitting that rounding, so
# the gap is partly an artefact. What matters is whether the hazard ratios depend on the choice:

# %%
fits = {
    f"{baseline}, {frailty}": HazClustModel.from_formula(
        formula, data, groups="center", baseline=baseline, frailty=frailty
    ).fit(n_clusters=3)
    for baseline in ("weibull", "piecewise")
    for frailty in ("gamma", "positive_stable")
}
pd.DataFrame({name: fit.hazard_ratios()["hazard_ratio"] for name, fit in fits.items()}).round(2)

# %% [markdown]
# They hardly do. We go on with the piecewise baseline and the positive stable frailty, which have
# the best AIC.

# %%
result = fits["piecewise, positive_stable"]
result.summary()

# %% [markdown]
# ## Checking the model

# %%
result.test_proportional_hazards().round(3)

# %%
curved = HazClustModel.from_formula(
    "Surv(time, event) ~ ns(age, 3) + disease",
    data,
    groups="center",
    baseline="piecewise",
    frailty="positive_stable",
).fit(penalty=0)
curved.compare_lr_test(result)

# %%
figure = curved.plot_effect("age", reference=50, labels=labels)

# %%
figure = result.plot_cox_snell()

# %% [markdown]
# A straight line in age is adequate. But the hazards are not proportional, for age or for disease,
# so their hazard ratios are averages over the follow-up, and the manuscript must say so. `tvc()`
# gives them for each period instead:

# %%
by_period = HazClustModel.from_formula(
    "Surv(time, event) ~ tvc(I(age / 10), cuts=12) + tvc(disease, cuts=12)",
    data,
    groups="center",
    baseline="cox",
    frailty="positive_stable",
).fit(penalty=0)
regression_table(by_period, labels)

# %% [markdown]
# ## Tables for the manuscript
#
# Table 1 describes the risk clusters, and Table 2 gives the crude and adjusted hazard ratios.
# `.save("table.docx")` writes either for Word; other suffixes give Excel, LaTeX, HTML or CSV.

# %%
result.table_one("cluster", labels=labels)

# %%
models = {"Crude": result.crude(), "Adjusted": result}
regression_table(models, labels)

# %% [markdown]
# Table 3 turns them into absolute terms: survival to time 24 if everyone had each disease, with
# the difference and the risk ratio against hypertension.

# %%
result.standardized_survival("disease", times=24).round(3)

# %% [markdown]
# ## The figure

# %%
figure, axes = plt.subplots(2, 2, figsize=(13, 9), layout="constrained")
result.plot_hazard_ratios(axes[0, 0], labels=labels, models=models)
result.plot_survival(axes[0, 1])
result.plot_frailties(axes[1, 0])
figure = result.plot_cluster_by_group(axes[1, 1])

# %% [markdown]
# ## Would the clusters carry over to another centre?
#
# Much of a patient's risk score is the centre's frailty, which is unknown in a new centre. Leaving
# out whole centres shows what the covariates alone can do.

# %%
result.cross_validate(by="patient", seed=0, progress=False)

# %%
result.cross_validate(by="group", seed=0, progress=False)
