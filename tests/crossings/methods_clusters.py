"""Rows for subgroups, memberships and a baseline for each cluster."""

import io
import re

from hazclust import regression_table
from hazclust.exceptions import HazClustError
from tests.crossings import rules as r
from tests.crossings.drawing import drawn
from tests.crossings.methods import CLUSTERS, NO_THETA_ERROR, NOT_ROBUST, Method, pick
from tests.crossings.methods_effects import at, cells
from tests.crossings.methods_effects import drawn as measured
from tests.crossings.warnings_due import assert_said, recording, saying
from tests.helpers import ALL_CROSSINGS

REFUSALS = {"one baseline": (HazClustError, "strata have baselines")}
SEPARATE = (*CLUSTERS, "one baseline")


def flagged_terms(result):
    """The terms that fail the test of proportional hazards, at 1 % over all of them."""
    with recording():  # its warnings and refusals have a row of their own
        try:
            pvalues = result.test_proportional_hazards()["pvalue"].drop("GLOBAL")
        except HazClustError:
            return []
    return list(pvalues.index[pvalues < 0.01 / len(pvalues)])


def separate(c):
    """Refit a result on clusters of patients."""
    if c.feature.has("no clusters"):
        return c.result.fit_cluster_baselines()
    if not hasattr(c, "separate"):
        keywords = c.fit_keywords | {"cluster_on": "patient", "n_clusters": 2}
        with saying(c.feature.warns):
            common = c.model.fit(**keywords | {"solver": "partition"})
        with recording() as caught:
            found = common.fit_cluster_baselines()
        # By default, the costly test is run only to confirm a warning.
        is_tested = ALL_CROSSINGS or len(caught) > bool(c.feature.warns)
        terms = flagged_terms(common) if is_tested else []
        flagged = [f"hazards flags .*{re.escape(term)}" for term in terms]
        assert_said(caught, [*filter(None, [c.feature.warns]), *flagged[:1]])
        c.separate = found
    return c.separate


def estimates(c):
    found = separate(c)
    names = "params bse theta llf converged" + " aic" * (not c.feature.has("weighted"))
    return pick(found, names) | {
        "intervals": found.conf_int(),
        "ratios": found.hazard_ratios(),
        "clusters": found.summary().tables["clusters"]["n"],
    }


def predictions(c):
    file = io.BytesIO()
    separate(c).save(file, remove_data=True)
    again = type(separate(c)).load(io.BytesIO(file.getvalue()))
    return again.get_prediction(**c.new, times=c.times).summary_frame()


def effects(c):
    found, ages = separate(c), ({"age": c.ages[1]}, {"age": c.ages[0]})
    curve = found.hazard_ratio_curve("male", [1], 0, at=at(c), times=c.times)
    return {
        "contrast": found.contrast(*ages, at(c), c.times[0]).reset_index(drop=True),
        "curve": curve.reset_index(drop=True),
    }


def tables(c):
    found = separate(c)
    return cells(regression_table(found)) | measured(found.plot_hazard_ratios)


def ratio_by_hand(c, h):
    common = c.unpenalised
    gained = len(separate(c).params) - len(common.params)
    return {"statistic": 2 * (separate(c).llf - common.llf), "df": gained}


METHODS = {
    "result.subgroups": Method(
        lambda c: {"count": c.result.subgroups().count, **c.result.subgroups().table},
        r.parts({"position": r.risk}),
    ),
    "result.predict membership": Method(
        lambda c: c.result.predict(which="membership"), r.per_row(), CLUSTERS
    ),
    "result.predict membership new rows": Method(
        lambda c: c.result.predict(**c.new, which="membership"), needs=("clusters",)
    ),
    "result.predict membership frailty": Method(
        lambda c: c.result.predict(**c.new, which="membership", frailty=2), needs=("clusters",)
    ),
    "result.fit_cluster_baselines": Method(
        estimates,
        r.parts({"params|bse|intervals": r.but_baseline, "llf": r.loglike(), "aic": r.loglike(-2)}),
        SEPARATE,
        blank=NO_THETA_ERROR,
    ),
    "result.fit_cluster_baselines test": Method(
        lambda c: separate(c).test_common_baseline(),
        needs=(*SEPARATE, "hazard"),
        warns=NOT_ROBUST,
    ),
    "result.fit_cluster_baselines effects": Method(effects, needs=SEPARATE),
    "result.fit_cluster_baselines tables": Method(tables, needs=SEPARATE),
    "result.fit_cluster_baselines plot_effect": Method(
        lambda c: measured(separate(c).plot_effect, variable="age", times=c.times[0]),
        r.parts({"1 x": lambda x, c, moves: x - c.change.shift}),
        SEPARATE,
    ),
    "result.fit_cluster_baselines saved predictions": Method(predictions, r.at_times, SEPARATE),
    "result.fit_cluster_baselines plot": Method(
        lambda c: drawn(lambda *ax: separate(c).plot(*ax, which="survival")),
        r.parts({"* x": r.time}),
        SEPARATE,
    ),
}
TRUTHS = {
    "result.fit_cluster_baselines test": ratio_by_hand,
}
