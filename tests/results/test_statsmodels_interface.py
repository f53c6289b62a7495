import csv
import io

import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

from hazclust.exceptions import ConvergenceWarning
from tests.helpers import model_of


def test_summary2(result, boundary_result):
    table = result.summary2(alpha=0.1).tables[1]
    assert list(table) == ["Coef.", "Std.Err.", "z", "P>|z|", "[0.05", "0.95]"]
    assert table["Coef."].equals(result.params)
    assert table["P>|z|"].equals(result.pvalues)
    assert_allclose(table.iloc[:, 4:], result.conf_int(0.1))
    other = boundary_result.summary2("death", list("abcdefg"), "Mine")
    assert list(other.tables[1].index) == list("abcdefg")
    assert all(word in other.as_text() for word in ("death", "Mine", "boundary"))
    assert "frailty.theta" in result.summary2().as_html()
    assert "frailty.theta" in summary_col([result, boundary_result]).as_text()


def test_mle_retvals_and_settings(result):
    assert (result.mle_retvals["converged"], result.mle_retvals["warnflag"]) == (True, 0)
    assert result.mle_retvals["fopt"] == -result.llf / 600
    with pytest.warns(ConvergenceWarning):
        failed = result.model.fit(penalty=0, maxiter_inner=1)
    assert (failed.mle_retvals["converged"], failed.mle_settings["maxiter_inner"]) == (False, 1)


def test_other_names_point_to_ours(result):
    for name, advice in {"resid": "residuals", "llnull": "compare_lr", "x": "no attribute"}.items():
        with pytest.raises(AttributeError, match=advice):
            getattr(result, name)


def test_csv_holds_the_numbers_and_keeps_labels_as_text(cohort):
    fitted = model_of(cohort, "Surv(time, status) ~ I(-pmax(age, 0))").fit(penalty=0)
    rows = list(csv.reader(io.StringIO(fitted.summary(title="=1+1").as_csv())))
    assert len(set(map(len, rows))) == 1
    cells = {row[0]: row[1:] for row in rows}
    assert "'=1+1" in cells
    assert float(cells[fitted.params.index[0]][0]) == pytest.approx(fitted.params.iloc[0], 1e-3)
