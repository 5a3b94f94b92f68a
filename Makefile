# Each target makes the environment that it needs. Choose another Python with: make test PYTHON=python3.13
PYTHON ?= python3
VENV ?= .venv
DEMO_VENV ?= .venv-demo
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal $(PYTEST_FLAGS)

.PHONY: demo test test-slow tutorials lint acceptance acceptance-quick bench soak bundle clean

demo: $(DEMO_VENV)/.installed
	$(DEMO_VENV)/bin/gridkeel demo

test: $(VENV)/.installed
	$(PYTEST)

test-slow: $(VENV)/.installed
	$(BIN)/pytest -q -m "slow and not acceptance" $(PYTEST_FLAGS)

tutorials: $(VENV)/.installed
	$(PYTEST) -m slow tests/test_tutorials.py

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# These two need GRIDKEEL_SHARED: a folder with the data/, sites/ and tools/ that may not ship.
acceptance: $(VENV)/.installed
	$(BIN)/pytest -q -m acceptance $(PYTEST_FLAGS)

acceptance-quick: $(VENV)/.installed
	$(PYTEST) -m "acceptance and not slow"

BENCHMARKS ?= plan replay self_training plant loop reading uplink hydro reserve pages
bench: $(VENV)/.installed
	@missed=; for name in $(BENCHMARKS); do \
	    echo "== $$name"; $(BIN)/python -m benchmarks.$$name || missed="$$missed $$name"; \
	done; test -z "$$missed" || { echo "Missed:$$missed"; exit 1; }

soak: $(VENV)/.installed
	$(BIN)/python -m benchmarks.soak

bundle: $(VENV)/.installed
	$(BIN)/python -m deploy.bundle

clean:
	rm -rf $(VENV) $(DEMO_VENV) build dist gridkeel-demo.html

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -c constraints.txt -e ".[train,dask,dev]"
	touch $@

$(DEMO_VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(DEMO_VENV)
	$(DEMO_VENV)/bin/pip install -q -c constraints.txt -e ".[train]"
	touch $@
