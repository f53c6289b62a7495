import copy
import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazclust import HazClustResults
from hazclust._storage import versions
from hazclust.exceptions import HazClustError
from tests.helpers import model_of
from tests.saved.write_format import (
    FOLDER,
    composite_figures,
    examples,
    figures,
    simulated_new_rows,
)


def assert_same_figures(found, expected):
    for name, values in expected.items():
        assert_allclose(found[name], values, rtol=1e-6, atol=1e-9, err_msg=name)


def without_corrected_bounds(shown):
    """0.1.0's intervals in the groups of a fit were wrong; test_known_groups holds today's."""
    return shown | {
        "frailties": np.reshape(shown["frailties"], (-1, 5))[:, [0, 3, 4]],
        "prediction": np.reshape(shown["prediction"], (-1, 4))[:, :2],
    }


@pytest.mark.parametrize("version", sorted(int(p.name[7:]) for p in FOLDER.glob("format_*")))
def test_stored_files_of_every_format_open_whole(version):
    folder = FOLDER / f"format_{version}"
    stored = json.loads((folder / "expected.json").read_text())
    assert len(stored["results"]) == len(list(folder.glob("*.pickle"))) >= 4
    for name, expected in stored["results"].items():
        result = HazClustResults.load(folder / f"{name}.pickle")
        found = figures(result, pd.DataFrame(stored["new_rows"]))
        if version == 1:
            found, expected = map(without_corrected_bounds, (found, expected))
        assert_same_figures(found, expected)
        assert "Coefficients" in result.summary().as_text()
    if version > 1:
        objects = pickle.loads((folder / "composites.bin").read_bytes())
        found = composite_figures(objects, pd.DataFrame(stored["new_rows"]))
        assert_same_figures(found, stored["composites"])


def test_round_trips(tmp_path):
    new_rows = simulated_new_rows()
    for result in examples().values():
        result.save(tmp_path / "fit.pickle")
        for again in (HazClustResults.load(tmp_path / "fit.pickle"), copy.deepcopy(result)):
            assert str(again.summary()) == str(result.summary())
            assert_same_figures(figures(again, new_rows), figures(result, new_rows))
            assert result.clusters is None or again.clusters.equals(result.clusters)


def test_a_file_names_only_our_public_classes():
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(examples()))).load()
    assert named == {
        ("hazclust.model", "HazClustModel"),
        ("hazclust.results", "HazClustResults"),
    }


def test_remove_data_leaves_no_patient_behind(cohort, tmp_path):
    data = cohort.assign(age=cohort["age"] + np.linspace(0.1, 0.9, 600)).rename(
        index="patient{}".format
    )
    model = model_of(data)
    result = model.fit(3)
    text, prediction, scores = (
        str(result.summary()),
        result.predict(data, "survival", 30),
        result.risk_score,
    )
    assert result.similarity.nnz
    result.save(tmp_path / "fit.pickle", remove_data=True)
    assert result.clusters is not None
    result.remove_data()

    ends = result.summary().tables["clusters"][["risk_min", "risk_max"]].to_numpy()
    private = np.r_[
        data["age"], data["time"][data["status"] == 1], scores[~scores.isin(ends.ravel())]
    ]
    for content in (pickle.dumps(result), (tmp_path / "fit.pickle").read_bytes()):
        assert b"patient1" not in content
        assert not any(value.tobytes() in content for value in private)
    for stripped in (result, HazClustResults.load(tmp_path / "fit.pickle")):
        assert str(stripped.summary()) == text
        assert stripped.predict(data, "survival", 30).equals(prediction)
        gone = (
            stripped.clusters,
            stripped.risk_score,
            stripped.similarity,
            stripped.exog,
            stripped.endog,
        )
        assert all(value is None for value in gone)
        for needs_rows in (
            stripped.predict,
            stripped.residuals,
            stripped.bootstrap,
            stripped.model.fit,
        ):
            with pytest.raises(HazClustError, match="remove_data"):
                needs_rows()
        with pytest.raises(HazClustError, match="known only for alpha"):
            stripped.conf_int(0.2)
    assert model.fit(3).params.equals(result.params)


def test_files_that_cannot_be_opened(result, tmp_path, monkeypatch):
    path = tmp_path / "fit.pickle"
    for content, words in (
        (pickle.dumps([1]), "holds a list"),
        (pickle.dumps(result)[:99], "damaged"),
    ):
        path.write_bytes(content)
        with pytest.raises(HazClustError, match=words):
            HazClustResults.load(path)
    with monkeypatch.context() as patch:
        patch.setattr(versions, "FORMAT_VERSION", 99)
        result.save(path)
    with pytest.raises(HazClustError, match=r"format version 99.*Upgrade hazclust"):
        HazClustResults.load(path)
