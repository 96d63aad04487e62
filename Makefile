PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --constraint constraints.txt --editable
# The tests start many processes. Without cached bytecode, each would compile all that it imports.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow lint docs benchmark

demo: $(VENV)/.demo
	@$(BIN)/lifeleft demo $(ARGS)

test: $(VENV)/.dev
	$(PYTEST) -m 'not slow' $(ARGS)

test-slow: $(VENV)/.dev .venv-sparkplug/.installed .aedes/.installed
	$(PYTEST) -m slow $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports
	$(BIN)/mypy
	$(BIN)/mypy deploy/grafana/builder
	$(BIN)/mypy --allow-untyped-decorators --no-warn-return-any examples/*/lifeleft_*

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

benchmark: $(VENV)/.benchmark
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "lifeleft needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.demo $(VENV)/.dev $(VENV)/.benchmark: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing lifeleft[$*] into $(VENV)"
	@$(INSTALL) '.[$*]'
	@touch $@

# An independent Sparkplug publisher for the tests. It needs paho-mqtt 1, so it cannot share the environment.
.venv-sparkplug/.installed: | $(BIN)/python
	$(PYTHON) -m venv .venv-sparkplug
	.venv-sparkplug/bin/python -m pip install --quiet --disable-pip-version-check pysparkplug==0.6.1
	@touch $@

# One of the brokers that the tests start. Without npm, its tests skip.
.aedes/.installed:
	@if command -v npm >/dev/null; then \
		npm install --prefix .aedes --no-save --no-package-lock --no-audit --no-fund --ignore-scripts aedes@1.2.0 && touch $@; \
	fi
