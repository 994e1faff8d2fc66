PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint lowest benchmarks install system-packages

demo: install
	$(BIN)/beamtrack run corridor --set episodes=20 --out runs/demo --overwrite

test: install system-packages
	$(BIN)/pytest -n 2 --dist worksteal

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p beamtrack

lowest: install
	.ci/lowest

benchmarks: install system-packages
	for script in benchmarks/[a-z]*.py; do echo "== $$script"; $(BIN)/python $$script || exit; done

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet $(PIP_FLAGS) --constraint constraints.txt --editable '.[sionna,draw,gym,dev]'
	@# As an extra it would hold all tests to an old NumPy. .ci/lowest runs it on one that it allows.
	$(BIN)/pip install --quiet $(PIP_FLAGS) --constraint constraints.txt --no-deps deepmimo
	$(BIN)/python -m compileall -q beamtrack blocks learning policy
	touch $@

system-packages:
	sh .ci/system-packages
