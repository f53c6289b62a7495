"""Run the R calls of r_and_stata.md beside ours: python docs/r_calls.py

It needs Rscript, with the packages survival and rms. The cohort is simulated.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from hazclust import HazClustModel, datasets, split_follow_up

PLAIN = "Surv(time, status) ~ age + gender"
SPLIT = "Surv(entry, time, status) ~ age + gender"
R_SETUP = f"""
suppressMessages(library(rms))
library(survival)
d <- read.csv("cohort.csv", stringsAsFactors = TRUE)
m <- coxph({PLAIN}, d)
"""

d = datasets.simulate_heart_failure(seed=0, n_patients=1000)
d["time"] = np.ceil(d["time"])  # whole days, so that the rule for ties matters
d["w"] = 1 + d["resp"]


def fit(formula=PLAIN, data=d, options=None, **keywords):
    model = HazClustModel.from_formula(formula, data, **{"baseline": "cox", **keywords})
    return model.fit(penalty=0, **(options or {}))


def plain(formula=PLAIN, **keywords):
    return fit(formula, frailty="none", **keywords)


def pairs():
    """Yield an R expression, and what hazclust gives for it."""
    yield "c(coef(m), sqrt(diag(vcov(m))))", [*plain().params, *plain().bse]
    yield f'coef(coxph({PLAIN}, d, ties = "breslow"))', plain(ties="breslow").params
    for law in ("gamma", "gaussian"):
        formula = f'{PLAIN} + frailty(hospital, distribution = "{law}")'
        yield f"coef(coxph({formula}, d))[1:2]", fit(formula).params.iloc[:2]
        yield f"coxph({formula}, d)$history[[1]]$theta", fit(formula).theta
    formula = f"{PLAIN} + cluster(hospital)"
    yield (
        f"sqrt(diag(vcov(coxph({formula}, d))) * 32 / 31)",
        plain(formula, options={"cov_type": "robust"}).bse,
    )
    yield f"coef(coxph({PLAIN}, d, weights = w))", plain(weights="w").params
    yield (
        f'with(survreg({PLAIN}, d, dist = "weibull"), c(-coefficients[-1], 1) / scale)',
        plain(baseline="weibull").params.iloc[:3],
    )
    yield (
        "anova(coxph(Surv(time, status) ~ age, d), m)$Chisq[2]",
        plain().compare_lr_test(plain("Surv(time, status) ~ age")).statistic,
    )
    yield "cox.zph(m)$table[, 1]", plain().test_proportional_hazards()["statistic"]
    yield "concordance(m)$concordance", plain().concordance()
    risk = plain().predict(which="risk")
    yield 'diff(predict(m, type = "lp"))', np.diff(risk)
    yield 'residuals(m, "deviance")', plain().residuals("deviance")

    rows = split_follow_up(d, "time", "status", cuts=[14, 60])
    split = 'survSplit(Surv(time, status) ~ ., d, cut = c(14, 60), start = "entry", episode = "p")'
    yield f"with({split}, c(entry, time, p))", [*rows["entry"], *rows["time"], *rows["period"]]
    yield f"coef(coxph({SPLIT}, {split}))", plain(SPLIT, data=rows, id="id").params
    yield (
        f"coef(coxph(Surv(entry, time, status) ~ age:strata(p), {split}))",
        plain("Surv(time, status) ~ tvc(age, cuts=c(14, 60))").params,
    )
    yield (
        "coef(coxph(Surv(time, status) ~ age + tt(age), d, tt = function(x, t, ...) x * log(t)))",
        plain('Surv(time, status) ~ tvc(age, "log")').params,
    )
    formula = "Surv(time, status) ~ rcs(age, 4) + strat(gender)"
    yield f"coef(cph({formula}, d, eps = 1e-9))", plain(formula).params


if __name__ == "__main__":
    calls, ours = zip(*pairs(), strict=True)
    script = R_SETUP + "".join(f'cat(sprintf("%.12g", {call}), "\\n")\n' for call in calls)
    with tempfile.TemporaryDirectory() as folder:
        d.to_csv(Path(folder) / "cohort.csv", index=False)
        (Path(folder) / "calls.R").write_text(script)
        printed = subprocess.check_output(["Rscript", "calls.R"], cwd=folder, text=True)
    print("The largest difference, over R's largest value:")
    for call, our, line in zip(calls, ours, printed.splitlines(), strict=True):
        theirs = np.array(line.split(), float)
        print(f"{np.abs(np.ravel(our) - theirs).max() / np.abs(theirs).max():8.1e}  {call}")
