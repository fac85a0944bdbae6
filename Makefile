PYTHON ?= $(shell command -v python3 || command -v python)
VENV ?= .venv
BIN = $(VENV)/bin
RELEASE = b16c2e2
GPU =
PYTEST = $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile
# The slow tests that CI runs: the manual's examples, and those that guard users' data.
GUARDS = tests/test_docs.py tests/data tests/release \
	$(shell find tests -name 'test_*.py' | grep -E 'test_[a-z_]*(checkpoint|stor|file)' | grep -v '^tests/data/')

.PHONY: demo test test-guards test-slow test-release lint notebooks docs bench bench-manual bench-release bench-growth gpu-check release-check

demo: $(VENV)/.installed
	$(BIN)/kmono richness drug_users
	$(BIN)/kmono power poisson:h=3 --size 1000,5000 -k 3,4 --method p1,p2 --replicates 100000

test: $(VENV)/.installed-test
	$(PYTEST) -m "not slow and not release"

test-guards: $(VENV)/.installed-test
	$(PYTEST) -m "slow and not release" $(GUARDS)

test-slow: $(VENV)/.installed-dev $(VENV)/.installed-test
	$(PYTEST) -m "slow and not release"

test-release: docs $(VENV)/.installed-dev $(VENV)/.installed-test
	$(PYTEST) -m release

release-check:
	PYTHON=$(PYTHON) .ci/release

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: $(addprefix build/,$(wildcard notebooks/*.ipynb))

build/notebooks/%.ipynb: notebooks/%.ipynb $(shell find kmono_jax -name '*.py') | $(VENV)/.installed-docs
	@mkdir -p $(@D)
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter execute $< --output $(abspath $@)

build/node_modules:
	npm install --silent --prefix build --no-save --ignore-scripts katex@0.16 iframe-worker@1

docs: notebooks build/node_modules $(VENV)/.installed-docs
	NO_MKDOCS_2_WARNING=1 PATH="$(abspath $(BIN)):$$PATH" $(BIN)/mkdocs build --strict

# GPU=cuda or GPU=cuda12 also installs JAX's plugin for a card.
bench: $(VENV)/.installed-bench $(GPU:%=$(VENV)/.installed-%)
	$(BIN)/python -m benchmarks.speed peers $(ONLY)

bench-manual: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks.speed peers --manual

bench-release: $(VENV)/.installed build/release-$(RELEASE)
	$(BIN)/python -m compileall -q kmono_jax
	$(BIN)/python -m benchmarks.speed release build/release-$(RELEASE) $(ONLY)

bench-growth: $(VENV)/.installed
	$(BIN)/python -m benchmarks.speed growth $(ONLY)

build/release-$(RELEASE): | $(BIN)/pip
	$(BIN)/python -m pip install -q --no-deps --target $@ "git+file://$(CURDIR)@$(RELEASE)"

# In an environment of its own, since JAX with a CUDA plugin and no card complains at every start.
gpu-check:
	@$(MAKE) --no-print-directory .venv-gpu/.installed-gpu-check VENV=.venv-gpu
	JAX_PLATFORMS=cpu JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1 JAX_ENABLE_COMPILATION_CACHE=false TF_CPP_MIN_LOG_LEVEL=3 \
		.venv-gpu/bin/python -m benchmarks.gpu.check $(ONLY)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install -q -e .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install -q $(PIP_OPTIONS) -e ".[$*]"
	@touch $@
