# Each target sets up .venv itself. DATA names a folder of real data; see docs/development.md.
PYTHON ?= python3
RUN = LD_LIBRARY_PATH="$(CURDIR)/.venv/lib$${LD_LIBRARY_PATH:+:$$LD_LIBRARY_PATH}" .venv/bin/python

.PHONY: demo test lint bench docs setup

demo: setup
	$(RUN) -m tools.demo

test: setup
	PSU_DATA="$(DATA)" PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(RUN) -m pytest $(ARGS)

lint: setup
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

bench:
	$(PYTHON) tools/set_up.py test,bench
	$(RUN) -m benchmarks $(if $(DATA),--data "$(DATA)") $(ARGS)

docs: setup
	$(RUN) -m tools.parameter_table

setup:
	@$(PYTHON) tools/set_up.py test
