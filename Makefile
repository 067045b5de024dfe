PYTHON ?= python3
BIN := .venv/bin
INSTALL := -m pip install --quiet --no-compile --constraint constraints.txt
# pip compiles on one core, which is most of its time. Like pip, this passes over the few files that are not valid Python.
COMPILE := -c 'import compileall, sys; compileall.compile_dir(sys.prefix, quiet=2, workers=0)'

.PHONY: demo install test lint docs tutorials pictures bench results

demo: .venv/installed
	$(BIN)/python train.py --out demo.zip
	$(BIN)/python evaluate.py --model demo.zip --report report.html

install: .venv/installed

test: .venv/installed-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	$(BIN)/python docs/stage.py
	$(BIN)/zensical build --clean --strict

tutorials: .venv/installed-dev
	$(BIN)/jupyter nbconvert --execute --inplace --ExecutePreprocessor.record_timing=False docs/tutorials/*.ipynb

pictures: .venv/installed-dev
	$(BIN)/python docs/pictures.py

bench: .venv/installed .venv-pfhedge/installed
	$(BIN)/python -m benchmarks.run .venv-pfhedge/bin/python

results: .venv/installed-dev
	$(BIN)/python -m benchmarks.results

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python $(INSTALL) --editable .
	$(BIN)/python $(COMPILE)
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python $(INSTALL) --editable '.[test,lint,docs]'
	$(BIN)/python $(COMPILE)
	touch .venv/installed $@

# pfhedge pins NumPy below 2, so it gets an environment of its own.
.venv-pfhedge/installed: constraints.txt
	$(PYTHON) -m venv .venv-pfhedge
	.venv-pfhedge/bin/python $(INSTALL) pfhedge==0.23.0
	.venv-pfhedge/bin/python $(COMPILE)
	touch $@
