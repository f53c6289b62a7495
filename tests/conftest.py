import gc

import matplotlib
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from hazclust import datasets
from tests import real_data
from tests.helpers import model_of

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _lean_process():
    """Keep BLAS threads from fighting the other workers, and the collector off the imports."""
    gc.freeze()
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session")
def cohort():
    """A small simulated cohort. Tests must not change it."""
    return datasets.simulate_heart_failure(1, n_patients=600, n_hospitals=12, theta=0.4)


@pytest.fixture(scope="session")
def result(cohort):
    return model_of(cohort).fit(n_clusters=3)


@pytest.fixture(scope="session")
def boundary_result():
    data = datasets.simulate_heart_failure(2, n_patients=600, n_hospitals=12, theta=0)
    fitted = model_of(data).fit(n_clusters=3)
    assert fitted.theta == 0
    return fitted


@pytest.fixture(scope="session")
def lung():
    """The rows and entry times that reference/survival_figures.R uses."""
    data = real_data.load("lung").dropna(subset=["inst", "ph.ecog"])
    return data.assign(entry=(data["age"] % 2 == 0) * (data["time"] // 3))
