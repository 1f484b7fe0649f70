# Each target builds .venv as needed. `make run PYTHON=python3.12` chooses its Python.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadfile -rsfE

.PHONY: run test test-all lint docs networks bench

run: .venv/.run
	$(BIN)/regfreq schedule --hours 168 --out results --overwrite

test: .venv/.dev
	$(PYTEST) -m "not slow"

test-all: .venv/.dev
	$(PYTEST)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual, in site/. A broken link, or a docstring that cannot be read, fails the build.
docs: .venv/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# PyPSA writes its components in the order of a set, which the hash seed fixes.
networks: .venv/.run
	PYTHONHASHSEED=0 $(BIN)/python -m pypsa_regfreq.cases.shipping networks

bench: .venv/.dev
	$(BIN)/python benchmarks/speed.py $(if $(SERIES),--series "$(SERIES)")
	$(BIN)/python benchmarks/fleets.py $(if $(SERIES),--series "$(SERIES)") \
		$(if $(NETWORKS),--networks "$(NETWORKS)") $(if $(RELEASE),--release "$(RELEASE)") \
		$(if $(CASES),--cases $(CASES))

# A stamp exists only while .venv is whole, so an install that was cut short starts afresh.
# The stamp names this folder, because a .venv that was moved or copied does not work either.
WHOLE := $(shell grep -qsxF "$(CURDIR)" .venv/.run && $(BIN)/python -c '' 2>/dev/null && echo yes)
ifndef WHOLE
.PHONY: .venv/.run
endif

.venv/.run: pyproject.toml
ifndef WHOLE
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("Python 3.11 or later is needed. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv --clear .venv
endif
	@rm -f $@
	$(INSTALL) .
	@echo "$(CURDIR)" > $@

.venv/.dev: .venv/.run
	@mv $< $<.pending
	$(INSTALL) '.[dev]'
	@mv $<.pending $<
	@touch $@
