"""A new score can lie exactly on a cut, as when an age falls midway between two fitted ages."""

import numpy as np

from hazclust.graph.clustering import Clustering


def test_rounding_does_not_decide_the_cluster_of_a_score_on_a_cut():
    for slope in np.linspace(0.01, 0.1, 50):
        cut = np.array([(70 * slope + 72 * slope) / 2])
        assert Clustering.assign(cut, slope * np.array([70, 71, 72])).tolist() == [0, 0, 1]
