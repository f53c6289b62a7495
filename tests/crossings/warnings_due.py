"""The warnings that a design brings to many calls. Those of one method are in its own row."""

import re
import warnings
from contextlib import contextmanager

from hazclust.exceptions import HazClustWarning

_FRAILTIES = r"\.(plot_)?frailties|in a group|over groups"
_SURVIVAL = (
    r"\.(predict|get_prediction) (survival|rmst|quantile|late|new rows)|\.standardized_"
    r"|\.(validate|plot_calibration|cross_validate|remove_data)|saved predictions"
)
_COMPARISONS = r"\.(compare_groups|plot_funnel)"
_INDEPENDENT = "takes a patient's events as independent, and they recur in {recurrent} patients"
# (the methods, the traits that a feature must all have, the words)
BY_DESIGN = [
    (r"\.(validate|plot_calibration)", ["weighted"], "counts the patients in data equally"),
    (_FRAILTIES, ["weighted", "frailty"], "Weights distort theta and these frailties"),
    (_FRAILTIES, ["recurrent", "frailty"], _INDEPENDENT),
    ("bootstrap", ["weighted", "frailty"], "Weights distort theta in every resample"),
    ("outer_frailties", ["weighted", "frailty", "outer level"], "Weights distort theta and these"),
    ("outer_frailties", ["recurrent", "frailty", "outer level"], _INDEPENDENT),
    (rf"\.test_frailty|{_COMPARISONS}", ["recurrent"], _INDEPENDENT),
    (r"\.(compare_lr|test_proportional)|baselines test", ["recurrent", "frailty"], _INDEPENDENT),
    (f"({_SURVIVAL})(?!.*competing)", ["recurrent"], "Events recur in {recurrent} patients"),
    (r"\.(validate|plot_calibration|cross_validate)", ["changing"], "These change within patients"),
    (_COMPARISONS, ["trait"], "Within each hospital there is only one value of teaching"),
    (r"\.get_prediction", ["eventless"], "The stratum of 1 row had no events in the fit"),
    ("competing", ["split graph"], 'The fit of "first" has not converged.* were merged'),
    (r"cluster_by_group", ["frailty in the score"], "These shares are not case mix"),
]


def due_by_design(name, case):
    return [
        words.format(recurrent=case.n_recurrent)
        for methods, traits, words in BY_DESIGN
        if re.search(methods, name) and all(map(case.has, traits))
    ]


def assert_said(caught, due):
    """Each warning that is due was given, as often as it is listed, and no other."""
    left = [str(warning.message) for warning in caught]
    message = f"It warned {left}, not {list(due)}."
    assert len(left) == len(due), message
    assert all(issubclass(warning.category, HazClustWarning) for warning in caught), message
    for words in due:
        found = [text for text in left if re.search(words, text)]
        assert found, message
        left.remove(found[0])


@contextmanager
def recording():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", DeprecationWarning)
        yield caught


@contextmanager
def saying(*due):
    with recording() as caught:
        yield
    assert_said(caught, [words for words in due if words])
