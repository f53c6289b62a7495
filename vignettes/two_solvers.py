# %% [markdown]
# # The two solvers on the paper's simulation
#
# `solver="spectral"` is the paper's algorithm. `solver="partition"`, the default, is ours. The
# paper's **simulated** design has 500 patients in three known clusters, so we can score both.

# %%
import matplotlib.pyplot as plt
import pandas as pd

from hazclust import HazClustModel, datasets


def fit_both(cohort):
    model = HazClustModel.from_formula("Surv(time, status) ~ x", cohort, groups="group")
    return {
        solver: model.fit(n_clusters=3, n_neighbors=20, penalty=1e-4, solver=solver)
        for solver in ("spectral", "partition")
    }


def compare(cohort, results):
    _, axes = plt.subplots(1, 2, figsize=(11, 3.4), layout="constrained", sharey=True)
    for ax, (solver, result) in zip(axes, results.items(), strict=True):
        result.plot_risk_scores(ax)
        right = (result.clusters == cohort["cluster"]).mean()
        ax.set_xlabel(f"Risk score; {solver} puts {right:.0%} in their true cluster")


# %% [markdown]
# ## Clusters far apart
#
# Both find the clusters, and their estimates agree. The truth is β = 0.693, ρ = 2.5, λ = 0.00001
# and θ = 0.5. With only ten groups, the estimate of θ can be far off, as it is here.

# %%
cohort = datasets.simulate_paper(seed=1)
results = fit_both(cohort)
compare(cohort, results)
pd.DataFrame({solver: result.params for solver, result in results.items()})

# %% [markdown]
# ## Clusters that touch
#
# The spectral solver links patients of similar risk in a graph, and raises a weight λ until the
# graph breaks into three parts. It breaks where it is thinnest, which need not be between the
# clusters. That happens here, and the fit warns of it.

# %%
cohort = datasets.simulate_paper(seed=1, centres=(-4, 0, 4))
results = fit_both(cohort)
compare(cohort, results)

# %%
figure = results["spectral"].plot_convergence()

# %% [markdown]
# ## Where the default loses
#
# The default solver prefers clusters of equal spread. Given two narrow clusters and a wide one, it
# splits the wide one. Use `solver="mixture"` for such data.

# %%
cohort = datasets.simulate_paper(seed=1, centres=(-8, -5, 5), spreads=(0.3, 0.3, 3))
compare(cohort, fit_both(cohort))

# %% [markdown]
# One cohort proves little. [The paper's simulation](../paper.md) has 100 of each.
