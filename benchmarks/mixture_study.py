"""The mixture solver against Bayes' rule, and the count of subgroups against the truth."""

from time import perf_counter

import numpy as np
from sklearn.metrics import adjusted_rand_score

from benchmarks.common import HEART_FAILURE, describe_machine, over_seeds, replications, show
from benchmarks.paper_study import HARD_FOR_US, oracle, simulate
from hazclust import HazClustModel, datasets
from hazclust.graph.cuts.subgroups import find_subgroups
from hazclust.graph.ranking import Ranking

DESIGNS = {
    "centres ±8": {},
    "centres ±8, normal censoring": {"censoring": "normal"},
    "centres ±8, shares 70/20/10": {"shares": (0.7, 0.2, 0.1)},
    "centres ±6": {"centres": (-6, 0, 6)},
    "centres ±4": {"centres": (-4, 0, 4)},
    "centres ±4, shares 70/20/10": {"centres": (-4, 0, 4), "shares": (0.7, 0.2, 0.1)},
    "centres ±5, shares 90/7/3": {"centres": (-5, 0, 5), "shares": (0.9, 0.07, 0.03)},
    **{name: design for name, design in HARD_FOR_US.items() if "n_neighbors" not in design},
    "two, 4 apart, shares 95/5": {"centres": (0, 4), "shares": (0.95, 0.05)},
    "four, 4 apart": {"centres": (-6, -2, 2, 6)},
    "centres ±3, shares 15/70/15": {"centres": (-3, 0, 3), "shares": (0.15, 0.7, 0.15)},
    "centres ±5, spreads 2, 0.5, 1": {"centres": (-5, 0, 5), "spreads": (2, 0.5, 1)},
}
CONTINUA = {
    "normal": lambda rng, n: rng.normal(size=n),
    "gamma(2)": lambda rng, n: rng.gamma(2, size=n),
    "exponential": lambda rng, n: rng.exponential(size=n),
    "lognormal": lambda rng, n: rng.lognormal(0, 0.7, n),
    "t(4)": lambda rng, n: rng.standard_t(4, n),
    "flat": lambda rng, n: rng.uniform(0, 6, n),
    "normal, whole years": lambda rng, n: 0.045 * np.rint(rng.normal(70, 12, n)),
    "skewed, whole years": lambda rng, n: 0.08 * np.rint(95 - rng.gamma(3, 6, n)),
    "flat, whole years": lambda rng, n: 0.09 * rng.integers(50, 86, n),
}
SIZES = (100, 300, 1000, 10_000, 100_000)


def count_subgroups(scores):
    return find_subgroups(Ranking.of(np.asarray(scores))).count


def known_clusters(seed):
    for name, design in DESIGNS.items():
        cohort, model = simulate(seed, **design)
        truth, count = cohort["cluster"], cohort["cluster"].nunique()
        partition, mixture = (model.fit(count, solver=each) for each in ("partition", "mixture"))
        yield {
            "design": name,
            "partition": adjusted_rand_score(truth, partition.clusters),
            "mixture": adjusted_rand_score(truth, mixture.clusters),
            "Bayes' rule": oracle(cohort, mixture.risk_score)["ari"],
            "converged": float(mixture.converged),
            "subgroups right": float(mixture.subgroups().count == count),
        }


def chosen_counts(seed):
    for name, design in DESIGNS.items():
        cohort, model = simulate(seed, **design)
        yield {"design": name} | {
            solver: float(model.fit(solver=solver).n_clusters == cohort["cluster"].nunique())
            for solver in ("partition", "mixture")
        }


def heart_failure(seed, n):
    cohort = datasets.simulate_heart_failure(seed, n_patients=n, n_hospitals=min(n // 20, 32))
    return HazClustModel.from_formula(HEART_FAILURE, cohort, groups="hospital")


def no_subgroups(seed):
    rng = np.random.default_rng(seed)
    for n in SIZES:
        scores = {name: draw(rng, n) for name, draw in CONTINUA.items()}
        if n <= 10_000:
            scores["heart failure"] = heart_failure(seed, n).fit(penalty=0).risk_score
        for name, values in scores.items():
            yield {"scores": name, "patients": n, "one": float(count_subgroups(values) == 1)}


def seconds(function, *arguments, **keywords):
    start = perf_counter()
    function(*arguments, **keywords)
    return perf_counter() - start


def main():
    count = replications(__doc__, 100)
    describe_machine("scikit-learn")
    means = over_seeds(known_clusters, count).groupby("design", sort=False).mean()
    show("Known clusters: mean ARI, and shares of the cohorts", means.reset_index())
    few = max(count // 10, 1)
    means = over_seeds(chosen_counts, few).groupby("design", sort=False).mean()
    show(f'The share of {few} cohorts in which "auto" is right', means.reset_index(), digits=2)
    shares = over_seeds(no_subgroups, count).pivot_table("one", "scores", "patients", sort=False)
    show(f"No subgroups: the share of {count} counted as one", shares.reset_index(), digits=2)

    model = heart_failure(0, 300_000)
    ranking = Ranking.of(model.fit(penalty=0).risk_score.to_numpy())
    print(f"\nAt 300,000 patients, the subgroups take {seconds(find_subgroups, ranking):.3f} s.")
    for solver in ("partition", "mixture"):
        print(f"Three clusters by {solver} take {seconds(model.fit, 3, solver=solver):.2f} s.")


if __name__ == "__main__":
    main()
