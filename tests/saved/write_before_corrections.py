"""Store results of 0.1.0 whose factors are coded otherwise by later versions.

Run once, with hazclust 0.1.0 on the path. Stored files never change.
"""

import json
import warnings
from pathlib import Path

import numpy as np

from hazclust import HazClustModel, datasets

FOLDER = Path(__file__).parent / "before_corrections"
GRADE = 'ordered(g, levels=c("a", "b", "c"), labels=c("low", "medium", "high"))'
FORMULAS = {
    "sorted_labels": f'{GRADE} + factor(arm, labels=c("control", "treated"))',
    "positions": f"as.numeric({GRADE}) + as.numeric(factor(arm)) + as.numeric(sbp)",
    "comparisons": (
        f'I({GRADE} > "low") + I(ordered(arm) > "Treated") + I(ifelse(old, dose, 0) > 5)'
    ),
    "references": f"relevel({GRADE}, ref=2) + C(arm, base=2) + I(age - mean(age))",
    "passed_on": (
        f'ifelse(old, {GRADE}, "low") + as.numeric(ifelse(old, dose, dose)) + '
        "as.numeric(interaction(age > 60, age > 75, arm))"
    ),
    "strata": f'age + strata({GRADE}, factor(arm, labels=c("control", "treated")))',
}


def simulated_cohort():
    data = datasets.simulate_heart_failure(1, n_patients=300, n_hospitals=6)
    rng = np.random.default_rng(0)
    data = data.assign(
        g=rng.choice(["a", "b", "c"], len(data)),
        arm=rng.choice(["control", "Treated"], len(data)),
        sbp=rng.choice(["120", "140", "180+"], len(data)),
        dose=rng.choice([5, 10, 20], len(data)),
        old=data["age"] > 70,
    )
    return data.astype({"sbp": "category", "dose": "category"})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    FOLDER.mkdir()
    cohort = simulated_cohort()
    new_rows = cohort.iloc[:24]
    expected = {"new_rows": new_rows.to_dict("list"), "results": {}}
    for name, right in FORMULAS.items():
        formula = f"Surv(time, status) ~ {right}"
        result = HazClustModel.from_formula(formula, cohort, "hospital").fit(penalty=0)
        survival = np.ravel(result.predict(new_rows, "survival", 30)).tolist()
        expected["results"][name] = {"names": list(result.params.index), "survival": survival}
        result.save(FOLDER / f"{name}.pickle")
    (FOLDER / "expected.json").write_text(json.dumps(expected) + "\n")
