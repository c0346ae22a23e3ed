# Every target sets up what it needs in a local virtual environment. See docs/development.md.

PYTHON ?= python3
OLDEST_PYTHON ?= python3.10
VENV ?= .venv
PYTEST_ARGS ?=

# test-oldest and test-jazzy override these.
CONSTRAINTS = constraints/current.txt
WHEELS = --editable '.[ros]'
GENERATORS = --requirement tools/requirements/kilted.txt

BIN = $(VENV)/bin
# Each install of the package would compile the kernels anew. Their own rule does that once.
INSTALL = RIDGEKF_KERNELS=numpy tools/install.sh $(VENV) --constraint $(CONSTRAINTS)
KERNELS := ridgekf_node/native/_native$(shell \
	$(PYTHON) -c "import sysconfig; print(sysconfig.get_config_var('EXT_SUFFIX'))")
KERNEL_SOURCES = $(wildcard ridgekf_node/native/*.[ch] ridgekf_node/kernel/generated/*.h)
HAS_ROS = $(BIN)/python -c "import rclpy" 2>/dev/null

MAKEFLAGS += --no-print-directory
export AMENT_PREFIX_PATH := $(abspath $(VENV))
# The wheels set their library path only where this mark is absent.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
# A sourced ROS installation must not mix with the wheels.
ifdef ROS_DISTRO
export PATH := $(subst /opt/ros/$(ROS_DISTRO)/bin:,,$(PATH))
unexport CMAKE_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH RMW_IMPLEMENTATION ROS_DISTRO
endif

.PHONY: demo test setup packages kernels generate lint mypy pytest bench sanitize test-oldest \
	test-jazzy constraints clean

demo: $(VENV)/.package
	@$(MAKE) --silent $(KERNELS) || echo "The kernels did not compile: the NumPy form will run."
	@$(MAKE) --silent $(VENV)/.wheels || echo "No ROS 2 wheels for this machine: going on without."
	@$(MAKE) --silent $(VENV)/.tf2_msgs || echo "No tf2_msgs: going on without TF."
	$(BIN)/ridgekf demo

test: lint pytest

setup: packages kernels $(VENV)/.test_interfaces
	@$(BIN)/python -m compileall -q ridgekf_node

# All else may run side by side, but not two installs into one environment.
packages: $(VENV)/.package
	@$(MAKE) --silent $(VENV)/.dev
	@$(MAKE) --silent $(VENV)/.wheels
	@$(MAKE) --silent $(VENV)/.tf2_msgs

kernels: $(VENV)/.package
	@$(MAKE) --silent $(KERNELS)

generate: $(VENV)/.dev
	$(BIN)/python -m tools.codegen
	@$(MAKE) --silent $(KERNELS)

lint: setup mypy
	$(BIN)/python -m tools.codegen --check
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports

mypy: packages
	$(BIN)/mypy

pytest: setup
	$(BIN)/python -m pytest --numprocesses 3 --dist worksteal $(PYTEST_ARGS)

bench: setup
	$(BIN)/python -m benchmarks

sanitize: setup
	tools/sanitize.sh $(VENV)

test-oldest:
	$(MAKE) pytest VENV=$(VENV)-oldest PYTHON=$(OLDEST_PYTHON) CONSTRAINTS=constraints/oldest.txt \
		PYTEST_ARGS="--ignore test/evaluation $(PYTEST_ARGS)"

test-jazzy:
	$(MAKE) pytest VENV=$(VENV)-jazzy CONSTRAINTS=constraints/jazzy.txt \
		WHEELS="--requirement tools/requirements/jazzy.txt" GENERATORS='$$(WHEELS)' \
		PYTEST_ARGS="-m live $(PYTEST_ARGS)"

RESOLVE = $(BIN)/uv pip compile --quiet --upgrade --no-header --no-annotate --python-version 3.10 \
	pyproject.toml --extra dev

constraints: $(BIN)/python
	$(RESOLVE) --universal --extra ros tools/requirements/kilted.txt -o constraints/current.txt
	$(RESOLVE) --universal tools/requirements/jazzy.txt -o constraints/jazzy.txt
	$(RESOLVE) --extra ros tools/requirements/kilted.txt tools/requirements/oldest.txt \
		-o constraints/oldest.txt

clean:
	rm -rf .venv .venv-oldest .venv-jazzy build dist *.egg-info ridgekf_node/native/_native*.so

$(BIN)/python:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 10))" || \
		{ echo "$(PYTHON) is not Python 3.10 or later: see docs/development.md." >&2; exit 1; }
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }
	-$(BIN)/python -m pip install --quiet uv

$(VENV)/.package: pyproject.toml setup.py $(CONSTRAINTS) | $(BIN)/python
	$(INSTALL) --editable . setuptools
	@touch $@

$(VENV)/.dev: $(VENV)/.package
	$(INSTALL) --editable '.[dev]'
	@touch $@

$(VENV)/.wheels: $(VENV)/.package
	@echo "Installing the ROS 2 wheels"
	$(INSTALL) $(WHEELS)
	@touch $@

$(VENV)/.tf2_msgs: tools/interfaces/generate.cmake $(CONSTRAINTS) | $(VENV)/.package
	@if $(HAS_ROS); then \
		$(INSTALL) $(GENERATORS) $$(command -v cmake >/dev/null || echo cmake) && \
		tools/build_interfaces.sh $(VENV) tf2_msgs && touch $@; \
	fi

$(VENV)/.test_interfaces: $(wildcard tools/interfaces/*/*/*) | packages
	@if $(HAS_ROS); then \
		tools/build_interfaces.sh $(VENV) bond geographic_msgs gps_msgs robot_localization && touch $@; \
	fi

# setup.py forgives a failed build. Where there is a compiler, that is an error here.
$(KERNELS): $(KERNEL_SOURCES) setup.py
	rm -rf $@ build/kernels
	RIDGEKF_KERNELS= $(BIN)/python setup.py --quiet build_ext --inplace \
		--build-lib build/kernels --build-temp build/kernels
	test -f $@ || ! command -v $(CC) >/dev/null
