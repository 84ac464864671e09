PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo serve oscar test test-slow test-oldest prepare-oldest lint speed drills replays shops regret exploration baskets orders elimination accidents offline pins

demo: .venv/has-service
	$(BIN)/shelfwise demo $(ARGS)

serve: .venv/has-service
	$(BIN)/shelfwise serve $(ARGS)

# This runs the example shop, beside a server that `make serve` has started.
oscar: export PYTHONPATH = $(CURDIR)/integrations/python
oscar: .venv/has-oscar
	$(BIN)/python examples/oscar/manage.py open_shop
	$(BIN)/python examples/oscar/manage.py runserver --noreload 127.0.0.1:8001

# This compiles the kernels with the Python that it is given.
define compile
$(1) -c "from shelfwise.learning.warm_up import warm_up; warm_up()" & \
$(1) -c "from shelfwise.api.storefront.warm_up import warm_up; warm_up()"; wait
endef

# This runs pytest with the Python that it is given. Compiling first spares every test process and server from
# doing it at once.
define pytest
$(call compile,$(1))
$(1) -m pytest -q --dist worksteal
endef

# Many tests wait on a server, so three keep two cores busy.
test: .venv/has-test
	$(call pytest,$(BIN)/python) -n 3 -m "not slow" $(ARGS)

test-slow: .venv/has-test
	$(call pytest,$(BIN)/python) -n 2 -m slow $(ARGS)

# This runs the tests that exercise the dependencies most, on the oldest version of each that is declared.
test-oldest prepare-oldest: export NUMBA_CACHE_DIR = $(CURDIR)/.venv/oldest/kernels
test-oldest: .venv/oldest/is-installed
	$(call pytest,.venv/oldest/bin/python) -n 3 tests/api tests/editing tests/files tests/cli tests/store/codecs \
		tests/store/repositories/test_migration.py tests/connectors/test_service.py --ignore tests/api/test_console.py \
		-k "not schemathesis and not generated_client" $(ARGS)

prepare-oldest: .venv/oldest/is-installed
	$(call compile,.venv/oldest/bin/python)

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile
	$(BIN)/kubernetes-validate --strict $(filter-out %/kustomization.yaml,$(wildcard deploy/kubernetes/*.yaml))

speed: .venv/has-bench
	$(BIN)/python -m loadtest.throughput
	$(BIN)/python -m loadtest.latency
	$(BIN)/python -m loadtest.orders
	$(BIN)/python -m loadtest.storefront
	$(BIN)/python -m loadtest.decision
	$(BIN)/python -m loadtest.edits
	$(BIN)/python -m loadtest.fleet
	$(BIN)/python -m loadtest.growth
	$(BIN)/python -m loadtest.scale
	$(BIN)/python -m loadtest.price_lists
	$(BIN)/python -m loadtest.uploads
	$(BIN)/python -m loadtest.exports
	$(BIN)/python -m loadtest.startup

drills: .venv/has-service
	$(BIN)/python -m loadtest.drills $(ARGS)
	$(BIN)/python -m loadtest.one_price

replays: .venv/has-service
	$(BIN)/python -m loadtest.studies.replays $(ORDERS) $(ARGS)

shops: .venv/has-service
	$(BIN)/python -m loadtest.studies.shops $(ARGS)

regret: .venv/has-bench
	$(BIN)/python -m loadtest.studies.regret $(ARGS)

exploration: .venv/has-bench
	$(BIN)/python -m loadtest.studies.losses
	$(BIN)/python -m loadtest.studies.exploration
	$(BIN)/python -m loadtest.studies.population

baskets: .venv/has-service
	$(BIN)/python -m loadtest.studies.baskets

orders: .venv/has-service
	$(BIN)/python -m loadtest.studies.orders $(ARGS)

elimination: .venv/has-service
	$(BIN)/python -m loadtest.studies.elimination

accidents: .venv/has-service
	$(BIN)/python -m loadtest.studies.accidents $(ARGS)

offline: .venv/has-bench
	$(BIN)/python -m loadtest.studies.pessimism
	$(BIN)/python -m loadtest.studies.fitting

pins:
	$(PYTHON) -m venv --clear .venv
	$(PIP) -e ".[test,lint,bench]"
	{ head -n 1 constraints.txt; $(BIN)/python -m pip freeze --exclude-editable; } > .venv/pins
	mv .venv/pins constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("Shelfwise needs Python 3.11 or later; try make PYTHON=python3.12" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

# Each ">=" in pyproject.toml's dependencies becomes "==".
.venv/oldest/is-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m venv --clear .venv/oldest
	sed -nE '/^dependencies/,/^]/s/^ *"([^>]+)>=([^,"]+).*/\1==\2/p' pyproject.toml > .venv/oldest/requirements.txt
	grep -E '^(hypothesis|jsonschema-rs|openpyxl|pytest|pytest-xdist)==' constraints.txt >> .venv/oldest/requirements.txt
	.venv/oldest/bin/python -m pip install --quiet --disable-pip-version-check -r .venv/oldest/requirements.txt -e .
	@touch $@

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv ..."
	$(PIP) -c constraints.txt -e ".$(if $(filter service,$*),,[$*])"
	@touch $@
