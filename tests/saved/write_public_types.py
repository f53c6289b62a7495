"""Pickle an object of every public type, with the figures that it must give whenever it is opened.

Run once with a release, under the oldest libraries that it allows, since some of its pickles hold
pandas' own: python -m tests.saved.write_public_types. Stored files never change.
"""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hazclust
from hazclust import HazClustModel, regression_table, select
from tests.saved.write_format import as_lists, composites, simulated_cohort

LABELS = {"age": "Age", ("gender", "male"): "Men"}


def folder_of(version):
    return Path(__file__).parent / f"public_types_{version}"


def cohort():
    data = simulated_cohort()
    is_early, place = data["time"] < data["time"].median(), np.arange(len(data))
    return data.assign(ward=np.where(place % 3, place % 2, is_early), weight=1 + place % 3)


def objects():
    data = cohort()
    formula = "Surv(time, status) ~ age + gender"
    selection = select(formula, data, "hospital", n_clusters=[2, 3], progress=False)
    result = selection.best
    two_levels = HazClustModel.from_formula(f"{formula} + (1 | hospital/ward)", data).fit(2)
    weighted = HazClustModel.from_formula(
        "Surv(entry, time, status) ~ ns(age, 2) + tvc(resp, cuts=30) + strata(gender)",
        data,
        "hospital",
        subset="modmcs >= 0",
        baseline="cox",
        weights="weight",
    ).fit(penalty=0)
    apart = data.assign(age=data["age"] / 8 + 30 * (data["time"] < data["time"].median()))
    separate = HazClustModel.from_formula("Surv(time, status) ~ age", apart, "hospital")
    made = composites()
    return made | {
        "model": result.model,
        "result": result,
        "selection": selection,
        "summary": result.summary(),
        "pooled_summary": made["pooled"].summary(),
        "cluster_baselines_summary": made["cluster_baselines"].summary(),
        "likelihood_ratio": result.test_frailty(),
        "bootstrap": result.bootstrap(4, seed=0, progress=False),
        "cross_validation": result.cross_validate(2, seed=0, progress=False),
        "subgroups": separate.fit(2, cluster_on="patient").subgroups(),
        "crude": result.crude(),
        "crude_two_levels": two_levels.crude(),
        "crude_weighted": weighted.crude(),
        "regression_table": regression_table({"Crude": result.crude(), "All": result}, LABELS),
        "table_one": result.table_one(labels=LABELS),
    }


def _numbers(frame):
    return pd.DataFrame(frame).select_dtypes(["number", "bool"])


def _crude(crude, rows):
    return {"ratios": crude.hazard_ratios(0.1), "rows": len(regression_table(crude).frame)}


def _prediction(prediction, rows):
    return {"frame": prediction.summary_frame(0.1), "se": prediction.se}


# What is read from an object of each type, given some new rows.
NUMBERS = {
    "HazClustModel": lambda model, rows: {"params": model.fit(penalty=0).params},
    "HazClustResults": lambda result, rows: {
        "intervals": result.conf_int(),
        "clusters": result.clusters,
        "survival": result.predict(rows, "survival", 30),
    },
    "PooledResults": lambda pooled, rows: {
        "intervals": pooled.conf_int(),
        "ratios": pooled.hazard_ratios(),
        "membership": pooled.membership,
        "contrast": pooled.contrast({"age": 80}, {"age": 70}),
    },
    "CompetingRisks": lambda risks, rows: {"incidence": risks.predict(rows, 30)},
    "ClusterBaselineResults": lambda result, rows: {
        "intervals": result.conf_int(),
        "test": result.test_common_baseline(),
        "survival": result.predict(rows, times=30),
    },
    "PredictionResults": _prediction,
    "SelectionResults": lambda selection, rows: {
        "table": _numbers(selection.table),
        "best": selection.best.params,
    },
    "Summary": lambda summary, rows: {k: _numbers(v) for k, v in summary.tables.items()},
    "LikelihoodRatioTest": lambda test, rows: test._asdict(),
    "BootstrapResults": lambda bootstrap, rows: {
        "frame": bootstrap.summary_frame(0.1),
        "replicates": bootstrap.replicates,
        "stability": bootstrap.stability,
        "membership": bootstrap.membership,
    },
    "CrossValidationResults": lambda validation, rows: {
        name: getattr(validation, name)
        for name in ("clusters", "table", "concordance", "agreement", "pvalue", "measures")
    },
    "SubgroupResults": lambda subgroups, rows: {"count": subgroups.count, "table": subgroups.table},
    "CrudeResults": _crude,
    "Table": lambda table, rows: {"shape": table.frame.shape},
}
# The words that an object of each type holds, beside its numbers.
WORDS = {
    "Summary": lambda summary: [summary.as_csv(), *summary.notes],
    "Table": lambda table: [table.frame.to_csv(lineterminator="\n")],
    "SubgroupResults": lambda subgroups: [repr(subgroups).splitlines()[0]],
    "CrossValidationResults": lambda validation: [validation.by],
    "CrudeResults": lambda crude: list(crude.hazard_ratios().index),
}


def figures(each):
    kind = type(each).__name__
    return {
        "type": kind,
        "numbers": as_lists(NUMBERS[kind](each, cohort().iloc[:4])),
        "words": WORDS[kind](each) if kind in WORDS else [],
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the cohort is small
    folder, expected = folder_of(hazclust.__version__), {}
    folder.mkdir()
    for name, each in objects().items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(each))
        expected[name] = figures(each)
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
