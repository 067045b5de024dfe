PYTHON ?= python3
BIN := .venv/bin
# Compiling every installed file takes longer than the download, and few of them are ever imported.
INSTALL := -m pip install --quiet --no-compile --constraint constraints.txt

.PHONY: demo test lint bench results

demo: .venv/installed
	$(BIN)/python train.py --out demo.zip
	$(BIN)/python evaluate.py --model demo.zip --report report.html

test: .venv/installed-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed .venv-pfhedge/installed
	$(BIN)/python -m benchmarks.run .venv-pfhedge/bin/python

results: .venv/installed-dev
	$(BIN)/python -m benchmarks.results

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python $(INSTALL) --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/python $(INSTALL) --editable '.[test,lint]'
	touch $@

# pfhedge pins NumPy below 2, so it gets an environment of its own.
.venv-pfhedge/installed: constraints.txt
	$(PYTHON) -m venv .venv-pfhedge
	.venv-pfhedge/bin/python $(INSTALL) pfhedge==0.23.0
	touch $@
