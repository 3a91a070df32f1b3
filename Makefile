# Each target sets up .venv itself. DATA names a folder of real data; see docs/development.md.
# DISTRO=humble or jazzy uses that distribution's versions instead, in .venv-DISTRO.
PYTHON ?= python3
JOBS ?= 3
VENV = .venv$(if $(DISTRO),-$(DISTRO))
RUN = LD_LIBRARY_PATH="$(CURDIR)/$(VENV)/lib$${LD_LIBRARY_PATH:+:$$LD_LIBRARY_PATH}" $(VENV)/bin/python
KERNEL_TESTS = $(addprefix test/,kernels psu features scans estimation registration \
	odometry/test_tracking.py mapping/places mapping/maps/test_grid.py mapping/building/test_clearing.py)

.PHONY: demo test test-bounds test-humble test-jazzy lint check-installs bench docs setup

demo: setup
	$(RUN) -m tools.demo

test: setup
	$(RUN) -m psu_registration_ros compile
	PSU_DATA="$(DATA)" PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(RUN) -m pytest -p xdist -n $(JOBS) --dist worksteal $(ARGS)

# Numba then raises at any index outside an array. Such kernels have a cache of their own.
test-bounds: setup
	NUMBA_BOUNDSCHECK=1 PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(RUN) -m pytest $(KERNEL_TESTS) $(ARGS)

test-humble:
	$(MAKE) test DISTRO=humble PYTHON=$(or $(PYTHON310),python3.10)

test-jazzy:
	$(MAKE) test DISTRO=jazzy PYTHON=$(or $(PYTHON312),python3.12)

lint: setup
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

check-installs: setup
	$(RUN) -m tools.check_installs $(ARGS)

bench:
	$(PYTHON) tools/set_up.py test,bench
	$(RUN) -m benchmarks $(if $(DATA),--data "$(DATA)") $(ARGS)

docs: setup
	$(RUN) -m tools.parameter_table

setup:
	@DISTRO=$(DISTRO) $(PYTHON) tools/set_up.py test
