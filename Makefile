PYTHON ?= python3
BIN := .venv/bin
PACKAGES := blocks channel flowgraphs learning phy policy radio runtime studies support

.PHONY: demo test lint benchmarks install system-packages

demo: install
	$(BIN)/beamtrack run highway --out runs/demo --overwrite

test: install system-packages
	$(BIN)/pytest -n 2 --dist worksteal

# mypy cannot follow the folder-to-package mapping, so it gets a copy laid out as installed.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typing && mkdir -p build/typing
	cp -r app build/typing/beamtrack && cp -r $(PACKAGES) build/typing/beamtrack
	cd build/typing && ../../$(BIN)/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache -p beamtrack

benchmarks: install system-packages
	for script in benchmarks/[a-z]*.py; do echo "== $$script"; $(BIN)/python $$script || exit; done

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[sionna,dev]'
	$(BIN)/python -m compileall -q app $(PACKAGES)
	touch $@

system-packages:
	sh .ci/system-packages
