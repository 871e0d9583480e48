PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
TYPED := build/typed/pseudomarket_env

.PHONY: setup demo test test-slow lint

setup: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: setup
	$(BIN)/pseudomarket attack

test: setup
	$(BIN)/pytest --numprocesses 2

test-slow: setup
	$(BIN)/pytest --numprocesses 2 -m slow -rP

# mypy does not follow setuptools' package-dir, so it reads a tree of links in the installed shape.
lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(TYPED) && mkdir -p $(TYPED)
	cd $(TYPED) && ln -s ../../../pseudomarket_env/*.py ../../../agents ../../../training .
	cd $(TYPED)/.. && ../../$(BIN)/mypy --config-file ../../pyproject.toml --package pseudomarket_env
