import pytest

from hazclust.inference.profile import _root


@pytest.mark.parametrize("slope", [1.0, 1e6, -1.0, 0.0, float("nan")])
def test_the_limit_is_found_in_few_steps_whatever_the_slope_is_said_to_be(slope):
    asked = []

    def excess(x):
        asked.append(x)
        return x - 0.3, slope

    assert _root(excess, 0.0, 1.0, 1.0) == pytest.approx(0.3, abs=1e-7)
    assert len(asked) < 40
