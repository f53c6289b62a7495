import pickle
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from hazclust import HazClustModel
from hazclust import _limits as limits
from hazclust.exceptions import LimitError
from tests.input_helpers import read, read_arrays, read_quietly, simulated_frame

ROWS = np.arange(20_000)
FRAME = simulated_frame(len(ROWS)).assign(
    id=[f"p{row}" for row in ROWS], x=ROWS / 7, a=ROWS % 900, b=ROWS % 899
)
SUM = " + ".join(f"v{j}" for j in range(40))
PAST_A_LIMIT = [
    ("age + " * 10_000 + "sex", "characters"),
    ("(" * 5_000 + "age" + ")" * 5_000, "nesting"),
    ("log(" * 200 + "age" + ")" * 200, "nesting"),
    ("I(" + "-" * 5_000 + "age)", "nesting"),
    ("I(age" + "^1" * 5_000 + ")", "nesting"),
    ("I(" + "(" * 40 + "age" + "*1+1>1&1|1)" * 40 + ")", "nesting"),
    (f"({SUM})^40", "terms"),
    (SUM.replace("+", "*"), "terms"),
    (" + ".join([f"({SUM})^2"] * 40), "products of terms"),
    ("id", "levels in id"),
    ("factor(x)", r"levels in factor\(x\)"),
    ("interaction(a, b)", "levels"),
    ("cut(age, 1e12)", "levels"),
    ("factor(a):factor(b)", "design columns"),
    ("ns(x, df = 1e9)", "columns in ns"),
    ("bs(x, knots = 1:2000)", "columns in bs"),
    ("poly(x, 1e9)", "degrees"),
    ("I(age %in% 1:1e12)", "values in"),
    ("cut(age, seq(0, 100, by = 1e-12))", "values in seq"),
]


@pytest.mark.parametrize(("right", "what"), PAST_A_LIMIT, ids=range(len(PAST_A_LIMIT)))
def test_input_past_a_limit_is_refused_at_once(right, what):
    started = time.process_time()
    with pytest.raises(LimitError, match=f"Too many .*{what}.*the limit is"):
        read(right, FRAME)
    assert time.process_time() - started < 2


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_limits_hold_under_a_cap_on_memory():
    script = """
import pickle
import re, resource, sys
from hazclust.exceptions import LimitError
from tests.input_helpers import read_formula

cases = pickle.load(sys.stdin.buffer)
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 300 * 2**20,) * 2)
for right, data in cases:
    try:
        read_formula("Surv(time, status) ~ " + right, data)
    except LimitError:
        print("refused")
"""
    tall = {"time": np.ones(300_000), "status": 1, "a": np.arange(300_000) % 900}
    cases = [*((right, FRAME) for right, _ in PAST_A_LIMIT), ("factor(a)", tall)]
    run = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps(cases),
        cwd=Path(__file__).parents[1],
        capture_output=True,
    )
    assert run.stdout.split() == [b"refused"] * len(cases), run.stderr.decode()


@pytest.mark.parametrize(
    ("right", "n_rows", "options", "what"),
    [
        ("factor(a)", 300_000, {}, "megabytes needed to fit 300,000 rows: 7,9"),
        ("x", 400_000, {"baseline": "spline", "knots": 90}, "megabytes needed"),
        ("x + strata(a)", 100_000, {"groups": "x"}, "megabytes needed"),
        ("x", 20_000, {"baseline": "cox", "freq_weights": "count"}, "freq_weights.*19,800,000"),
    ],
)
def test_a_fit_that_would_take_over_four_gigabytes_is_refused(right, n_rows, options, what):
    rows = np.arange(n_rows)
    data = {"time": 1 + rows, "status": 1, "a": rows % 660, "x": rows // 2, "count": 990}
    with pytest.raises(LimitError, match=what):
        HazClustModel.from_formula(f"Surv(time, status) ~ {right}", data, frailty="none", **options)


def test_a_wide_array_is_refused_before_it_is_copied():
    exog = np.broadcast_to(2.0, (len(ROWS), limits.MAX_DESIGN_COLUMNS + 1))
    with pytest.raises(LimitError, match="design columns"):
        read_arrays(FRAME[["time", "status"]], exog)


def test_long_and_deep_formulas_within_the_limits_are_read():
    data = simulated_frame()
    long_sum = read("I(" + " + ".join(["age"] * 2_000) + ")", data)[0].design
    np.testing.assert_array_equal(long_sum[:, 0], 2_000 * data.age)
    depth = limits.MAX_NESTING - 3
    deep = read_quietly("abs(" * depth + "age" + ")" * depth, data)[0].design
    np.testing.assert_array_equal(deep[:, 0], data.age)


def test_memory_stays_within_a_few_copies_of_the_design():
    data = simulated_frame(100_000)
    tracemalloc.start()
    try:
        cohort, _ = read("age + sex + bmi + ecog", data, groups="hospital")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 6 * cohort.design.nbytes
