PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: book test test-site test-wheel lint verify reproduce bench wheel readme lock

book: $(READY)
	$(BIN)/daw book

test: $(READY)
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

# Opens the pages that `make book` built, in a Chromium from PATH or from the variable CHROMIUM.
test-site: $(READY)
	$(BIN)/pytest -q -m site

test-wheel: $(READY)
	$(BIN)/pytest -q -m wheel

lint: $(READY)
	$(BIN)/ruff check . .ci
	$(BIN)/ruff format --check . .ci
	$(BIN)/mypy

verify: $(READY)
	$(BIN)/daw verify

reproduce: $(READY)
	$(BIN)/daw reproduce $(STUDY)

bench: $(READY)
	$(BIN)/python -m benchmarks

wheel: $(READY)
	$(BIN)/python -m build --wheel --no-isolation

readme: $(READY)
	$(BIN)/python .ci/readme.py

lock:
	$(BIN)/pip freeze --exclude-editable | sed -E 's/^torch( @ .*|==.*)/torch==2.13.0/' > requirements.lock

$(READY): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "daw needs Python 3.11 or newer; name one, as in make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -r requirements.lock
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation -e .
	touch $@
