"""Repeat the simulation study of Ragni, Cavinato and Ieva, and add designs that are hard for us."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.stats import norm
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, confusion_matrix

from benchmarks.common import REFERENCE, describe_machine, over_seeds, replications, show
from hazclust import HazClustModel, datasets

SOLVERS = ("spectral", "partition")
CENSORING = ("administrative", "normal")
PENALTIES = (1e-6, 1e-4, 1e-3, 1e-2, 0.1, 0.2, 0.4)
STOPPING = {"tol_similarity": 1e-2, "tol_loglike": 1, "maxiter": 200}  # the paper's
TRUTH = {"theta": 0.5, "rho": 2.5, "xi": 0.01, "beta": np.log(2)}
THIRDS = (1 / 3,) * 3
HARD_FOR_US = {
    "spreads 0.3, 0.3, 3": {"centres": (-8, -5, 5), "spreads": (0.3, 0.3, 3)},
    "spreads 0.5, 2.5, 0.5": {"spreads": (0.5, 2.5, 0.5)},
    "a 3 % cluster": {"shares": (0.485, 0.485, 0.03)},
    "a 3 % cluster, 10 neighbours": {"shares": (0.485, 0.485, 0.03), "n_neighbors": 10},
    "a 3 % cluster, 50 neighbours": {"shares": (0.485, 0.485, 0.03), "n_neighbors": 50},
}


def simulate(seed, **design):
    cohort = datasets.simulate_paper(seed, **design)
    return cohort, HazClustModel.from_formula("Surv(time, status) ~ x", cohort, groups="group")


def agreement(truth, labels):
    counts = confusion_matrix(truth, labels)
    accuracy = counts[linear_sum_assignment(-counts)].sum() / len(truth)
    return {"accuracy": accuracy, "ari": adjusted_rand_score(truth, labels)}


def describe(cohort, result):
    rho, scale = result.baseline_params
    row = {"theta": result.theta, "rho": rho, "xi": scale ** (1 / rho), "beta": result.params["x"]}
    row |= {"converged": result.converged, "silhouette": result.silhouette}
    return row if result.clusters is None else row | agreement(cohort["cluster"], result.clusters)


def k_means(cohort, scores):
    labels = KMeans(3, n_init=10, random_state=0).fit_predict(scores.to_frame())
    return agreement(cohort["cluster"], labels + 1) | {"solver": "k-means", "converged": True}


def oracle(cohort, scores):
    """Classify by Bayes' rule, knowing each true cluster's share, mean and spread of the scores."""
    truth = scores.groupby(cohort["cluster"]).agg(["size", "mean", "std"])
    density = norm.logpdf(scores.to_numpy()[:, None], truth["mean"], truth["std"])
    labels = (density + np.log(truth["size"].to_numpy())).argmax(1) + 1
    return agreement(cohort["cluster"], labels) | {"solver": "oracle"}


def paper_design(seed):
    for censoring in CENSORING:
        cohort, model = simulate(seed, censoring=censoring)
        plain, base = model.fit(penalty=0), {"censoring": censoring}
        yield base | k_means(cohort, plain.risk_score)
        settings = [(3, k, penalty) for k in (20, 50) for penalty in PENALTIES]
        settings += [(3, 20, 0), (2, 20, 1e-4), (4, 20, 1e-4), (5, 20, 1e-4)]
        for solver, (c, k, penalty) in product(SOLVERS, settings):
            result = model.fit(c, k, penalty, solver, **STOPPING)
            setting = {"solver": solver, "C": c, "n_neighbors": k, "penalty": penalty}
            yield base | setting | describe(cohort, result)


def other_designs(seed):
    designs = {
        row.scenario: {
            "centres": [float(x) for x in row.centres.split()],
            "shares": THIRDS if "/" in row.shares else [float(x) for x in row.shares.split()],
        }
        for row in pd.read_csv(REFERENCE / "harder_scenarios.csv").itertuples()
    }
    for name, given in (designs | HARD_FOR_US).items():
        design = dict(given)
        k = design.pop("n_neighbors", 20)
        cohort, model = simulate(seed, **design)
        scores = model.fit(penalty=0).risk_score
        yield {"scenario": name} | k_means(cohort, scores)
        yield {"scenario": name} | oracle(cohort, scores)
        for solver in SOLVERS:
            result = model.fit(3, k, 1e-4, solver, **STOPPING)
            yield {"scenario": name, "solver": solver} | describe(cohort, result)


def no_clusters(seed):
    _, model = simulate(seed, centres=(0,), spreads=2.0)
    for solver in SOLVERS:
        result = model.fit("auto", 20, 1e-4, solver, **STOPPING)
        yield {
            "solver": solver,
            "clusters reported": result.n_clusters,
            "silhouette": result.silhouette,
            "bell curve": result.silhouette_reference,
            "converged": float(result.converged),
        }


def table_1(runs, count):
    keys = ["censoring", "n_neighbors", "penalty"]
    table = pd.read_csv(REFERENCE / "paper_table1.csv").set_index(keys)
    fits = runs[(runs["C"] == 3) & (runs["penalty"] > 0)].astype({"n_neighbors": int})
    # Like the paper, score the spectral solver where it found three clusters.
    spectral = fits[fits["solver"] == "spectral"]
    found = spectral[spectral["converged"]].groupby(keys)
    partition = fits[fits["solver"] == "partition"].groupby(keys)
    error = np.sqrt(table["ari_sd"] ** 2 / 100 + found["ari"].var() / count)
    columns = {
        "accuracy: paper": table["accuracy_mean"],
        "spectral": found["accuracy"].mean(),
        "partition": partition["accuracy"].mean(),
        "ARI: paper": table["ari_mean"],
        "spectral ": found["ari"].mean(),
        "partition ": partition["ari"].mean(),
        "spectral less paper, in SE": ((found["ari"].mean() - table["ari_mean"]) / error).map(
            "{:+.1f}".format
        ),
        "spectral converged": spectral.groupby(keys)["converged"].mean().map("{:.0%}".format),
    }
    show("Table 1: accuracy and ARI", with_plain_penalty(pd.DataFrame(columns).reset_index()))
    baseline = runs[runs["solver"] == "k-means"].groupby("censoring")[["accuracy", "ari"]].mean()
    show("k-means on the unpenalised risk score", baseline.reset_index())
    print(f"\nShare of partition fits that converged: {partition['converged'].mean().mean():.0%}")


def table_2(runs):
    keys = ["censoring", "C"]
    fits = runs[(runs["n_neighbors"] == 20) & (runs["penalty"] == 1e-4)].astype({"C": int})
    table = pd.read_csv(REFERENCE / "paper_table2.csv").set_index(keys)
    columns = {"paper": table["silhouette"], "paper converged": table["converged"]}
    for solver in SOLVERS:
        own = fits[fits["solver"] == solver]
        columns[solver] = own[own["converged"]].groupby(keys)["silhouette"].mean()
        columns[f"{solver} converged"] = own.groupby(keys)["converged"].mean()
    table = pd.DataFrame(columns)
    shares = table.filter(like="converged").map("{:.0%}".format)
    show("Table 2: mean silhouette by C", table.assign(**shares).reset_index())


def table_d1(runs):
    keys = ["censoring", "penalty"]
    fits = runs[(runs["n_neighbors"] == 20) & (runs["C"] == 3)]
    published = pd.read_csv(REFERENCE / "paper_table_d1.csv").set_index(keys)
    ratios, variances = {}, {}
    for name, truth in TRUTH.items():
        by_solver = [fits[fits["solver"] == solver].groupby(keys)[name] for solver in SOLVERS]
        variance = [own.var(ddof=0) for own in by_solver]
        ratio = [1 + (own.mean() - truth) ** 2 / own.var(ddof=0) for own in by_solver]
        ratios[name] = side_by_side([published[f"{name}_ratio"], *ratio], "{:.2f}")
        variances[name] = side_by_side([published[f"{name}_variance"], *variance], "{:.2g}")
    for title, columns in (("MSE over variance", ratios), ("variance", variances)):
        table = with_plain_penalty(pd.DataFrame(columns).reset_index())
        show(f"Table D1: {title} (paper / spectral / partition)", table)


def side_by_side(columns, pattern):
    return pd.concat(columns, axis=1).map(pattern.format).agg(" / ".join, axis=1)


def with_plain_penalty(table):
    return table.assign(penalty=table["penalty"].map("{:g}".format))


def main():
    count = replications(__doc__, 100)
    describe_machine("scikit-learn")
    runs = over_seeds(paper_design, count)
    table_1(runs, count)
    table_2(runs)
    table_d1(runs)

    runs = over_seeds(other_designs, count)
    ari = runs.pivot_table("ari", "scenario", "solver", sort=False)[[*SOLVERS, "k-means", "oracle"]]
    published = pd.read_csv(REFERENCE / "harder_scenarios.csv").set_index("scenario")
    table = published[["authors_ari", "target_ari"]].join(ari.drop(columns="oracle"))
    show("The authors' harder designs: mean ARI", table.reset_index())
    show("Designs that are hard for the default: mean ARI", ari.loc[[*HARD_FOR_US]].reset_index())
    runs = over_seeds(no_clusters, count)
    show("No clusters at all: means", runs.groupby("solver").mean().reset_index())


if __name__ == "__main__":
    main()
