import pickle

import pytest
from numpy.testing import assert_allclose

from tests.saved.write_other_objects import FILE, objects


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # NumPy's, about its own old pickles
def test_objects_pickled_by_the_first_release_still_work():
    old, new = pickle.loads(FILE.read_bytes()), objects()
    assert [type(each) for each in old.values()] == [type(each) for each in new.values()]
    assert_allclose(old["selection"].best.params, new["selection"].best.params, rtol=1e-6)
    assert_allclose(old["model"].fit(2).llf, new["selection"].best.llf)
    verdict = "The scores show no separate subgroups: the clusters are bands of one\ncontinuum.\n"
    assert str(old["summary"]) == str(new["summary"]).replace(verdict, "")
    assert_allclose(old["test"], new["test"], rtol=1e-6)
    for name in ("prediction", "bootstrap"):
        again = pickle.loads(pickle.dumps(old[name]))
        assert_allclose(again.summary_frame(0.1), new[name].summary_frame(0.1), rtol=1e-5)
    assert f"p = {new['validation'].pvalue:.2g}" in repr(old["validation"])


@pytest.mark.parametrize("which", ["survival", "rmst"])
def test_predictions_pickle_with_their_intervals(cohort, result, which):
    prediction = result.get_prediction(cohort.iloc[:3], which, [10, 30])
    assert pickle.loads(pickle.dumps(prediction)).summary_frame().equals(prediction.summary_frame())
