"""Memberships against the true risks, a baseline for each cluster, and clusters used as strata."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.common import describe_machine, over_seeds, replications, show
from hazclust import HazClustModel

FORMULA = "Surv(time, status) ~ age + male + score"
BETA = pd.Series({"age": 0.045, "male": 0.3, "score": 0.25})
SHAPES = (2.0, 1.0, 0.5)  # by rising risk
# The distance between subgroups in `score`, whose spread within each is 1, and their shapes.
BASELINES = {
    "common": (0, 0.8),
    "three shapes": (12, SHAPES),
    "three shapes, overlapping": (4, SHAPES),
}
DISTANT = {"three shapes, distant": (18, SHAPES)}
MEMBERSHIPS = {
    "10 hospitals": (10, 0.15, {}, {}),
    "200 hospitals": (200, 0.5, {}, {}),
    "50 hospitals, Cox, mixture": (50, 0.3, {"baseline": "cox"}, {"solver": "mixture"}),
    '50 hospitals, "patient"': (50, 0.3, {}, {"cluster_on": "patient"}),
}


def simulate(rng, n_groups, theta=0.15, apart=0, shapes=0.8, n=1000):
    """Weibull times with a gamma frailty. `score` has three subgroups, which may coincide."""
    group, subgroup = np.arange(n) % n_groups, rng.integers(3, size=n)
    data = pd.DataFrame(
        {
            "age": rng.normal(75, 10, n).round(),
            "male": rng.integers(2, size=n),
            "score": rng.normal(size=n) + apart * (subgroup - 1),
            "hospital": group,
        }
    )
    data["patient"] = data[BETA.index] @ BETA - 75 * BETA["age"]
    data["risk"] = data["patient"] + np.log(rng.gamma(1 / theta, theta, n_groups))[group]
    shape = np.broadcast_to(shapes, 3)[subgroup]
    time = (rng.exponential(size=n) / (0.15 * np.exp(data["risk"]))) ** (1 / shape)
    end = rng.uniform(3, 12, n)
    return data.assign(time=np.minimum(time, end), status=(time <= end).astype(int))


def model_of(data, **options):
    return HazClustModel.from_formula(FORMULA, data, groups="hospital", **options)


def boundaries(result, scores):
    by_cluster = scores.groupby(result.clusters)
    return (by_cluster.max().to_numpy()[:-1] + by_cluster.min().to_numpy()[1:]) / 2


def memberships(seed):
    """The boundaries keep their distance from the cohort's mean score, true or fitted."""
    rng = np.random.default_rng([1, seed])
    for name, (n_groups, theta, model, fit) in MEMBERSHIPS.items():
        data, new = (simulate(rng, n_groups, theta) for _ in range(2))
        result = model_of(data, **model).fit(3, **fit)
        score = fit.get("cluster_on", "risk")
        cuts = boundaries(result, result.predict(marginal=score == "patient"))
        level = data["patient"].mean() - result.predict(marginal=True).mean()
        if score == "risk":
            frailties = np.exp(data["risk"] - data["patient"])
            level += np.log(frailties.mean() / result.frailties["estimate"].mean())
        for who, rows, marginal in (("fitted", data, False), ("in new hospitals", new, True)):
            chances = result.predict(rows, "membership", marginal=marginal).to_numpy()
            is_right = chances.argmax(1) == np.searchsorted(cuts + level, rows[score])
            best, sure = chances.max(1), chances.max(1) >= 0.9
            yield {"design": name, "patients": who, "n": len(rows), "sure": sure.sum()} | {
                "sure and right": (sure & is_right).sum(),
                "chance": best.sum(),
                "right": is_right.sum(),
            }


def estimates(result):
    bounds = result.conf_int().loc[BETA.index]
    covers = 100.0 * ((bounds[0] < BETA) & (bounds[1] > BETA))
    found = {"age": result.params["age"], "theta": result.theta}
    return found | covers.add_suffix(" covered").to_dict()


def baselines(seed, designs=BASELINES):
    rng = np.random.default_rng([2, seed])
    for n_groups in (10, 200):
        for truth, (apart, shapes) in designs.items():
            model = model_of(simulate(rng, n_groups, apart=apart, shapes=shapes))
            separate = model.fit(3, cluster_on="patient").fit_cluster_baselines()
            is_told = any("hazards flags" in note for note in separate.summary().notes)
            row = {"baselines": truth, "hospitals": n_groups, **estimates(separate)}
            row["warned"] = 100.0 * is_told
            row["rejects"] = 100.0 * (separate.test_common_baseline().pvalue < 0.05)
            yield row | {
                f"shape {i}": separate.params[f"baseline.rho[cluster {i}]"] for i in (1, 2, 3)
            }


def clusters_as_strata(seed):
    rng = np.random.default_rng([3, seed])
    for n_groups in (10, 200):
        data = simulate(rng, n_groups)
        common = model_of(data).fit(3)
        # Not `clusters`, whose fingerprint would be kept: the data alone must give them away.
        highest = common.summary().tables["clusters"]["risk_max"]
        stratified = model_of(data, strata=np.searchsorted(highest, common.risk_score))
        result = stratified.fit(penalty=0)
        rejects = result.compare_lr_test(common).pvalue < 0.05 if result.converged else np.nan
        is_told = any("earlier fit" in note for note in result.summary().notes)
        yield {"hospitals": n_groups, "age": result.params["age"], "theta": result.theta} | {
            "rejects": 100.0 * rejects,
            "warned": 100.0 * is_told,
        }


def main():
    count = replications(__doc__, 200)
    describe_machine()
    few = max(count // 2, 1)
    sums = over_seeds(memberships, few).groupby(["design", "patients"], sort=False).sum()
    shares = {
        "given 0.9 or more": sums["sure"] / sums["n"],
        "of those, right": sums["sure and right"] / sums["sure"],
        "mean highest chance": sums["chance"] / sums["n"],
        "of all, right": sums["right"] / sums["n"],
    }
    show(f"Memberships, over {few} cohorts", pd.DataFrame(shares).reset_index())
    rows = [over_seeds(partial(baselines, designs=each), count) for each in (BASELINES, DISTANT)]
    means = pd.concat(rows).groupby(["baselines", "hospitals"]).mean()
    show(f"A baseline for each cluster, over {count} cohorts", means.reset_index())
    means = over_seeds(clusters_as_strata, few).groupby("hospitals").mean()
    show(f"Clusters with û as strata, over {few} cohorts", means.reset_index())


if __name__ == "__main__":
    main()
