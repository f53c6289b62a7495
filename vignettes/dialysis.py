# %% [markdown]
# # A real analysis: survival on dialysis
#
# The `Dialysis` data of the package SurvSet (`pip install SurvSet`) follow 6,805 patients in 67
# centres, for up to 44 months. How much do the centres differ, after allowing for age and the
# underlying disease?

# %%
import pandas as pd
from SurvSet.data import SurvLoader

from hazclust import HazClustModel, regression_table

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
# ## Choosing the frailty
#
# We use the Cox baseline, which assumes no shape, and compare the distributions of the frailty.


# %%
def fit(formula, frailty="lognormal"):
    model = HazClustModel.from_formula(
        formula, data, groups="center", baseline="cox", frailty=frailty
    )
    return model.fit(penalty=0)


fits = {name: fit(formula, name) for name in ("none", "gamma", "lognormal", "positive_stable")}
pd.DataFrame(
    {
        name: {
            "AIC": each.aic,
            "median hazard ratio": each.median_hazard_ratio,
            **each.hazard_ratios()["hazard_ratio"],
        }
        for name, each in fits.items()
    }
).round(2)

# %% [markdown]
# Any frailty is far better than none, and the covariates' hazard ratios hardly depend on which we
# take. The positive stable has the lowest AIC, but it has no variance to report. We go on with the
# lognormal, which comes next and is the familiar normal random effect.
#
# ## Checking the model
#
# A spline in age does not fit clearly better than the straight line:

# %%
constant = fits["lognormal"]
curved = fit("Surv(time, event) ~ ns(age, 3) + disease")
print(f"p = {curved.compare_lr_test(constant).pvalue:.2f}")

# %% [markdown]
# But the check of proportional hazards fails, both for age and for the disease.

# %%
constant.test_proportional_hazards().round(3)

# %%
figure = constant.plot_schoenfeld()

# %% [markdown]
# ## The remedy
#
# Age matters more after the first year. The diseases compare differently in the first months, and
# again late in follow-up. So we give each variable a hazard ratio for each period, and check again.

# %%
result = fit("Surv(time, event) ~ tvc(I(age / 10), cuts=12) + tvc(disease, cuts=c(2, 12))")
result.test_proportional_hazards().round(3)

# %% [markdown]
# No clear change is left within the periods. We chose these cuts after looking at the data, so
# the tests and intervals flatter them, and a manuscript must say so. Short periods also cost
# precision: the first hazard ratio for congenital disease rests on one death.

# %%
result.summary()

# %% [markdown]
# ## Comparing the centres
#
# The median hazard ratio between two centres is about 2, which is more than the effect of ten years
# of age. These are the three centres with the lowest shrunk ratios, and the three with the highest.

# %%
centres = result.compare_groups().sort_values("shrunk")
centres.iloc[[0, 1, 2, -3, -2, -1]].round(2)

# %%
figure = result.plot_funnel()

# %% [markdown]
# Many centres lie outside the shading, so they differ by more than chance. A few lie outside the
# lines too. We adjusted only for age and disease, so this is a reason to look at their patients and
# their records, and is no proof of poor care.
#
# ## Tables for the manuscript
#
# Table 1 describes the patients, and Table 2 gives the crude and adjusted hazard ratios.

# %%
result.table_one("disease", labels=labels)

# %%
models = {"Crude": result.crude(), "Adjusted": result}
regression_table(models, labels)

# %%
figure = result.plot_hazard_ratios(labels=labels, models=models)

# %% [markdown]
# Table 3 gives survival to 24 months if everyone had each disease, with the difference from
# hypertension.

# %%
survival = result.standardized_survival("disease", times=24)
survival[["estimate", "difference", "difference_lower", "difference_upper"]].round(3)

# %% [markdown]
# The file's suffix sets the format. Write `.docx` for [Word](../tables.md), or `.xlsx` for Excel.

# %%
result.table_one("disease", labels=labels).save("table1.html")
regression_table(models, labels).save("table2.html")
survival.to_csv("table3.csv")
centres.to_csv("centres.csv")
figure.savefig("forest.pdf")

# %% [markdown]
# ## Would risk clusters carry over to another centre?
#
# Much of a patient's risk score is the centre's frailty, so many centres have most of their
# patients in one cluster. As the warning says, that is no difference in case mix.

# %%
clustered = constant.model.fit(n_clusters=3)
figure = clustered.plot_cluster_by_group()

# %% [markdown]
# That frailty is unknown in a new centre. Leaving out whole centres shows what the covariates alone
# can do.

# %%
for by in ("patient", "group"):
    held_out = clustered.cross_validate(by=by, times=12, seed=0, progress=False)
    print(f"Concordance of the clusters, left out by {by}: {held_out.concordance:.2f}")
