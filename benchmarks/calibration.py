"""Do 95 % intervals cover, and 5 % tests reject, as often as they claim? On simulated cohorts."""

from itertools import product

import pandas as pd

from benchmarks import (
    calibration_competing,
    calibration_cox,
    calibration_groups,
    calibration_imputation,
    calibration_time,
    calibration_two_levels,
    calibration_weights,
)
from benchmarks.common import HEART_FAILURE, describe_machine, over_seeds, replications, show
from hazclust import HazClustModel, datasets

TRUTH = pd.Series({"age": 0.045, "gender[T.male]": 0.3, "modmcs": 0.02, "resp": 0.1})
THETA = 0.3
GROUPS = (10, 50)
PENALTIES = (0, 1e-3, 0.1)


def simulate(seed, n_groups, theta):
    cohort = datasets.simulate_heart_failure(
        seed, n_patients=1000, n_hospitals=n_groups, theta=theta
    )
    return HazClustModel.from_formula(HEART_FAILURE, cohort, groups="hospital")


def coverage(seed):
    for n_groups in GROUPS:
        model = simulate(seed, n_groups, THETA)
        for penalty, cov_type in [*product(PENALTIES, ["nonrobust"]), (0, "robust")]:
            result = model.fit(3, penalty=penalty, cov_type=cov_type)
            bounds = result.conf_int(method="wald").loc[TRUTH.index]
            setting = {"groups": n_groups, "penalty": f"{penalty:g}", "covariance": cov_type}
            covered = TRUTH.between(bounds[0], bounds[1]).to_dict()
            yield setting | covered | {"converged": result.converged}


def about_theta(seed):
    for n_groups in GROUPS:
        null, result = (simulate(seed, n_groups, theta).fit(3) for theta in (0, THETA))
        profile, wald = (result.conf_int(method=m).iloc[-1] for m in ("auto", "wald"))
        yield {
            "groups": n_groups,
            "profile interval covers": profile[0] <= THETA <= profile[1],
            "Wald interval covers": wald[0] <= THETA <= wald[1],
            "`test_frailty` rejects at θ = 0": null.test_frailty().pvalue < 0.05,
        }


def main():
    count = replications(__doc__, 2000)
    describe_machine()
    covered = over_seeds(coverage, count).groupby(["groups", "penalty", "covariance"], sort=False)
    show("Coverage of the coefficients, %", (100 * covered.mean()).reset_index(), 1)
    rates = over_seeds(about_theta, count).groupby("groups").mean()
    show("θ and the tests, %", (100 * rates).reset_index(), 1)
    calibration_groups.main(count // 4)
    calibration_time.main(count // 2)
    calibration_cox.main(count // 2)
    calibration_two_levels.main(count // 4)
    calibration_weights.main(count // 2)
    calibration_imputation.main(count // 5)
    calibration_competing.main(count * 9 // 40)


if __name__ == "__main__":
    main()
