PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: report test test-slow lint benchmark dev

report: $(VENV)/.test
	$(BIN)/sdpgrid run quick
	@[ -n "$$CI" ] || $(BIN)/python -c "import pathlib, webbrowser; \
		webbrowser.open(pathlib.Path('reports/quick.html').resolve().as_uri())" </dev/null

test: $(VENV)/.test
	$(BIN)/pytest

test-slow: $(VENV)/.test
	$(BIN)/pytest -m slow

benchmark: $(VENV)/.test
	$(BIN)/pytest --benchmark

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

dev: $(VENV)/.dev

$(BIN)/python:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and \
		'sdpgrid needs Python 3.11 or later: try make PYTHON=python3.11')"
	$(PYTHON) -m venv $(VENV)

# A stamp for each extra, so that pip runs again only when the dependencies change.
$(VENV)/.test $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $(VENV)/.test $@
