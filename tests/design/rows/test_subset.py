import pandas as pd
import polars as pl
import pytest

from hazclust.exceptions import DataError
from tests.input_helpers import assert_same_cohort, read, simulated_frame

FRAME = simulated_frame()
POLARS = pl.DataFrame(FRAME.to_dict("list"))
OLD = read(data=FRAME[FRAME.age > 70])[0]


@pytest.mark.skipif(not hasattr(pd, "col"), reason="pd.col came with pandas 3")
@pytest.mark.parametrize("data", [FRAME, FRAME.set_axis([0] * len(FRAME)), POLARS])
def test_a_pandas_expression(data):
    assert_same_cohort(read(data=data, subset=pd.col("age") > 70)[0], OLD)
    with pytest.raises(DataError, match="must be a condition"):
        read(data=data, subset=pd.col("age"))
    with pytest.raises(DataError, match=r"cannot be evaluated.*agee"):
        read(data=data, subset=pd.col("agee") > 70)


def test_a_polars_expression_or_a_function():
    assert_same_cohort(read(data=POLARS, subset=pl.col("age") > 70)[0], OLD)
    assert_same_cohort(read(data=FRAME, subset=lambda d: d.age > 70)[0], OLD)
    with pytest.raises(DataError, match="needs a Polars frame"):
        read(data=FRAME, subset=pl.col("age") > 70)
