import numpy as np
import pytest
from numpy import random

from hazclust import datasets
from hazclust._arguments import check_seed
from hazclust.exceptions import HazClustError

KINDS = [
    int,
    float,
    np.int64,
    random.default_rng,
    random.RandomState,
    random.SeedSequence,
    random.MT19937,
    lambda n: random.Philox(key=n),
    lambda n: random.Generator(random.Philox(key=n)),
]


def draws(seed):
    rng = check_seed(seed)
    return [each.random() for each in [*rng.spawn(2), rng]]


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_seed_repeats_and_spawns(kind):
    assert draws(kind(1)) == draws(kind(1))
    assert len({*draws(kind(1)), *draws(kind(2))}) == 6
    for simulate in (datasets.simulate_paper, datasets.simulate_heart_failure):
        assert simulate(kind(1)).equals(simulate(kind(1)))


def test_numbers_and_generators_give_numpys_own_streams():
    rng, sequence = random.default_rng(3), random.SeedSequence(3)
    expected = [each.random() for each in [*rng.spawn(2), rng]]
    assert draws(3) == draws(random.default_rng(3)) == expected
    assert draws(sequence) == draws(sequence) == expected


def test_a_random_state_moves_on():
    state = random.RandomState(0)
    assert not {*draws(state)} & {*draws(state)}


@pytest.mark.parametrize("seed", [-1, 0.5, "1", np.nan])
def test_bad_seeds(seed):
    with pytest.raises(HazClustError, match="seed must be"):
        check_seed(seed)
