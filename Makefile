# Each target makes the environment that it needs. PYTHON=python3.13 picks the interpreter.
PYTHON ?= python3
# The newest for which all dependencies have wheels; h5py and fdasrsf have none for 3.15.
NEWEST_PYTHON ?= python3.14
VENV ?= .venv
BIN := $(VENV)/bin
BENCHMARKS := $(basename $(notdir $(shell grep -l '^if __name__' tests/benchmarks/*.py)))

.PHONY: demo test test-lowest lint docs bench package clean

demo: $(VENV)/.with-base
	$(BIN)/fdasrf demo

test: $(VENV)/.with-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

# The tests, with the lowest version of each dependency that pyproject.toml allows.
test-lowest:
	@set -e; work=$$(mktemp -d); trap 'rm -rf "$$work"' EXIT; \
	$(PYTHON) -m venv "$$work"; "$$work/bin/pip" -q install uv; \
	"$$work/bin/uv" pip install -q -p "$$work" --resolution lowest-direct -e ".[test,bufr,cluster]"; \
	OMP_NUM_THREADS=1 "$$work/bin/pytest" -q -n auto --maxprocesses 4 --dist loadfile --disable-warnings

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.with-docs
	$(BIN)/sphinx-build -q -W --keep-going docs build/docs

bench:
	@$(MAKE) --keep-going --no-print-directory $(addprefix bench-,$(BENCHMARKS))

bench-%: $(VENV)/.with-bench
	@echo; echo "== $*"; $(BIN)/python -m tests.benchmarks.$*

# Runs the demo in fresh environments elsewhere: from the committed tree, and on NEWEST_PYTHON from
# a wheel, installed once with pip and once with uv.
package:
	@command -v $(NEWEST_PYTHON) >/dev/null || { echo "no $(NEWEST_PYTHON): set NEWEST_PYTHON to it"; exit 1; }
	@set -e; work=$$(mktemp -d); trap 'rm -rf "$$work"' EXIT; cd "$$work"; \
	$(PYTHON) -m venv git; git/bin/pip -q install "git+file://$(CURDIR)"; git/bin/fdasrf demo; \
	git/bin/pip -q wheel --no-deps -w dist "$(CURDIR)"; git/bin/pip -q install uv; \
	$(NEWEST_PYTHON) -m venv pip; pip/bin/pip -q install dist/*.whl; pip/bin/fdasrf demo; \
	$(NEWEST_PYTHON) -m venv --without-pip uv; \
	git/bin/uv pip install -q -p "$$work/uv" dist/*.whl; uv/bin/fdasrf demo

clean:
	rm -rf $(VENV) build dist fdasrf-demo.png

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".$(if $(filter-out base,$*),[$*])"
	@touch $@
