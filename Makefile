# Each target makes the environment that it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
TESTS ?= -n auto --maxprocesses 4 --dist worksteal
# Without bytecode, each process that a test starts would compile all of its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-lowest test-newest lint docs gallery benchmark figures

demo: .venv/.base
	$(BIN)/rmopt design rmopt/examples/absorber.toml --out demo --overwrite

test: .venv/.dev
	$(BIN)/pytest -q $(TESTS)

test-lowest test-newest: test-%:
	PYTHON=$(PYTHON) bash .ci/check-versions $* $(TESTS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/.docs
	$(BIN)/mkdocs build

gallery: .venv/.base
	$(BIN)/python -m experiments.gallery $(EXAMPLES)

benchmark: .venv/.bench
	$(BIN)/python -m experiments.benchmark $(SECTIONS)

figures: .venv/.base
	$(BIN)/python -m experiments.paper_figures

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev .venv/.docs .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
