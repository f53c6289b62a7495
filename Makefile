# Every target sets up what it needs, in .venv.
PYTHON ?= python3
# The tests of a file share their fits, so each file goes to one worker.
IN_PARALLEL = -n auto --dist loadfile

.PHONY: demo test lint docs test-all-crossings test-oldest test-packaging benchmarks

demo: .venv/has-hazclust
	.venv/bin/python docs/demo.py

test: .venv/has-test
	.venv/bin/python -m pytest $(IN_PARALLEL)

lint: .venv/has-lint
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

# Runs the vignettes too.
docs: .venv/has-docs
	.venv/bin/python -m sphinx -W --keep-going docs docs/_build/html

test-all-crossings: .venv/has-test
	HAZCLUST_ALL_CROSSINGS=1 .venv/bin/python -m pytest -n auto

test-oldest:
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install -q -c .ci/oldest.txt -e ".[test]"
	.venv-oldest/bin/python -m pytest $(IN_PARALLEL)

test-packaging:
	PYTHON=$(PYTHON) bash .ci/packaging

benchmarks: .venv/has-benchmarks
	.venv/bin/python -m benchmarks.paper_study
	.venv/bin/python -m benchmarks.calibration
	.venv/bin/python -m benchmarks.calibration_hospitals
	.venv/bin/python -m benchmarks.calibration_checks
	.venv/bin/python -m benchmarks.mixture_study
	.venv/bin/python -m benchmarks.cluster_study
	.venv/bin/python -m benchmarks.speed

.venv/has-hazclust: setup.cfg
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install -q -e .
	touch $@

.venv/has-%: .venv/has-hazclust
	.venv/bin/python -m pip install -q -e ".[$*]"
	touch $@
