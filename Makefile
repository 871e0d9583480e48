PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
TYPED := build/typed/pseudomarket_env

# The pins in constraints.txt install on these alone.
SUPPORTED := import platform, sys; \
	sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "Python 3.11 to 3.14 is needed: make PYTHON=python3.12 ..." \
	or (platform.system(), platform.machine()) == ("Darwin", "x86_64") and "PyTorch has no current build for an Intel Mac." or 0)

INTEGRATIONS := sb3_supersuit maskable_ppo rllib_ppo torchrl_ppo benchmarl_mappo sbx_ppo tianshou_lstm

.PHONY: setup demo test test-slow test-site test-oldest lint docs images integrations bench pretrained
.SECONDARY:

# Type checkers and editors do not follow setuptools' package-dir, so they read a tree of links in
# the installed shape.
setup: $(INSTALLED)
	@rm -rf $(TYPED) && mkdir -p $(TYPED)
	@cd $(TYPED) && ln -s ../../../pseudomarket_env/* ../../../agents ../../../training .

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c '$(SUPPORTED)'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: setup
	$(BIN)/pseudomarket attack

test: setup
	$(BIN)/pytest --numprocesses 2

# The long tests come in named parts, and `make test-slow-NAME` runs one. CONTRIBUTING.md gives
# their times. The part `rest` is whatever no other part names, so that no test is left out.
SLOW_docs := tests/docs
SLOW_solvers := tests/agents/solvers
SLOW_evaluation := tests/training/evaluation tests/training/paper
SLOW_benchmark := tests/training/commands/test_benchmark.py
SLOW_mechanisms := tests/training/commands/test_mechanisms.py
SLOW_ray := tests/training/sweeps/test_ray.py
SLOW_team := tests/training/learning/test_team.py
SLOW_attackers := tests/training/learning/test_learning.py
SLOW_defenders := tests/training/learning/test_defenders.py
NAMED_PARTS := docs solvers evaluation benchmark mechanisms ray team attackers defenders
SLOW_rest := $(addprefix --ignore=,$(foreach part,$(NAMED_PARTS),$(SLOW_$(part))))
SLOW_TARGETS := $(addprefix test-slow-,rest $(NAMED_PARTS))
.PHONY: $(SLOW_TARGETS)

test-slow:
	$(MAKE) --keep-going $(SLOW_TARGETS)

$(SLOW_TARGETS): test-slow-%: setup
	$(BIN)/pytest --numprocesses 2 -m slow -rP $(SLOW_$*)

test-slow-ray: .venv/.extra-ray
test-slow-docs: .venv/.extra-docs

# The site is written anew each time, so that no removed page lingers and no warning is skipped.
docs: .venv/.extra-docs
	rm -rf build/site
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --conf-dir docs/tools \
		--doctree-dir build/doctrees . build/site

test-site: docs .venv/.extra-test-site
	$(BIN)/pytest -m site tests/docs

images: setup
	$(BIN)/python docs/tools/draw_images.py $(IMAGES)

.venv/.extra-%: $(INSTALLED)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[$*]'
	touch $@

# The tests again, with every dependency at the lower bound that pyproject.toml declares.
test-oldest: build/venvs/oldest/.installed
	build/venvs/oldest/bin/pytest --numprocesses 2 -W default

build/venvs/oldest/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)",/\1==\2/p' $< > $(@D)/oldest.txt
	$(@D)/bin/python -m pip install --quiet --constraint $(@D)/oldest.txt --editable '.[test]'
	touch $@

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd $(TYPED)/.. && ../../$(BIN)/lint-imports ../../pyproject.toml --no-cache
	cd $(TYPED)/.. && ../../$(BIN)/mypy --config-file ../../pyproject.toml --package pseudomarket_env

# Remakes the shipped policies from their seeds, one market on each core. MARKETS picks some.
MARKETS ?= $$($(BIN)/python -c 'from pseudomarket_env import SUITE; print(*SUITE[::-1])')
pretrained: setup
	echo $(MARKETS) | PSEUDOMARKET_THREADS=1 OMP_NUM_THREADS=1 \
		xargs -n 1 -P $$(getconf _NPROCESSORS_ONLN) $(BIN)/python benchmarks/pretrain.py

# The libraries' own pins conflict, so each gets a virtual environment. Each example exits 1 unless
# it beats random bidding, or is scored as it played in its own loop, whichever it checks.
# EXAMPLE_ARGS=--quick only checks that they run.
# What a seed learns depends on the number of threads, and in RLlib on the order of sets.
integrations: $(INTEGRATIONS:%=integration-%)

integration-%: build/venvs/%/.installed
	OMP_NUM_THREADS=1 PYTHONHASHSEED=0 build/venvs/$*/bin/python examples/$*.py $(EXAMPLE_ARGS)

define install-beside
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python -m pip install --quiet --requirement $< --editable .
	touch $@
endef

build/venvs/%/.installed: examples/requirements/%.txt pyproject.toml
	$(install-beside)

bench: build/venvs/bench/.installed build/releases/0f60bc6 build/releases/e065865
	build/venvs/bench/bin/python benchmarks/speed.py
	build/venvs/bench/bin/python benchmarks/growth.py
	build/venvs/bench/bin/python benchmarks/logs.py
	build/venvs/bench/bin/python benchmarks/release.py

# An earlier release, from this checkout's history.
build/releases/%: | build/venvs/bench/.installed
	build/venvs/bench/bin/python -m pip install --quiet --no-deps --target $@ 'git+file://$(CURDIR)@$*'

build/venvs/bench/.installed: benchmarks/requirements.txt pyproject.toml
	$(install-beside)
