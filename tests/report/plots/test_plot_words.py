"""Plots that take plain words, or the outer level."""

import pytest
from numpy.testing import assert_allclose

from hazclust.exceptions import HazClustError
from tests.likelihood.nested.cohorts import fitted, model


def test_survival_curves_take_labels():
    labels = {"z": "Treatment", ("z", 0): "Placebo", ("z", 1): "Aspirin"}
    legend = fitted()[1].plot_survival(by="z", labels=labels).axes[0].get_legend()
    assert legend.get_title().get_text() == "Treatment"
    assert {"Placebo", "Aspirin"} <= {text.get_text() for text in legend.get_texts()}


def test_the_outer_frailties_are_drawn():
    data, result = fitted()
    dots = result.plot_frailties(level="outer").axes[0].lines[:2]
    drawn = sorted(y for line in dots for y in line.get_ydata())
    assert_allclose(drawn, sorted(result.outer_frailties["estimate"]))
    with pytest.raises(HazClustError, match="two levels"):
        model(data, within=None).fit(penalty=0).plot_frailties(level="outer")
