# Every target sets itself up in .env/: on a sourced ROS 2 if there is one, and otherwise on ROS 2 wheels.
export WHEELS ?= wheels
ENV := .env/$(or $(ROS_DISTRO),$(WHEELS))
RUN := tools/run
ISOLATED := tools/isolate $(RUN)
# Our arrays are small, so thread pools only fight over the cores.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
# A ROS install registers pytest plugins that fail on a current pytest.
PYTEST := python -m pytest -q -p no:launch_testing -p no:launch_ros
WORKERS ?= auto
OLDEST_PYTHON ?= python3.10
NEWEST_PYTHON ?= python3

.PHONY: help env demo lint test test-slow test-oldest test-newest test-kilted benchmark campaign soak clean

help:  ## list the targets
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/\1|\2/p' $(MAKEFILE_LIST) | awk -F'|' '{printf "make %-13s %s\n", $$1, $$2}'

env: $(ENV)/built  ## set up and build; then `tools/run COMMAND` runs anything with ROS

$(ENV)/installed: $(addprefix tools/requirements/,library.txt test.txt checks.txt ros-$(WHEELS).txt)
	@tools/make-venv $(ENV)/venv
	@touch $@

# A folder's date changes when it gains a file, which then needs its link in the install.
$(ENV)/built: $(ENV)/installed CMakeLists.txt package.xml $(wildcard msg/*.msg srv/*.srv) config launch scripts
	@$(RUN) tools/build
	@touch $@

demo: env  ## play a simulated drive into the running node; errors and plots go to out/demo
	$(ISOLATED) vlp_demo --out out/demo

lint: env  ## formatting, lint, types and the import layers
	$(RUN) ruff format --check .
	$(RUN) ruff check .
	$(RUN) mypy
	$(RUN) lint-imports

test: lint  ## lint, then the quick tests
	$(ISOLATED) $(PYTEST) -n $(WORKERS) -m "not gazebo and not slow"

test-slow: env  ## the long statistical runs
	$(ISOLATED) $(PYTEST) -n $(WORKERS) -m "slow and not gazebo"

test-oldest: PYTHON = $(OLDEST_PYTHON)
test-oldest: VERSIONS = -r tools/requirements/oldest.txt
test-oldest:  ## the quick ROS-free tests on Humble's library versions
test-newest: PYTHON = $(NEWEST_PYTHON)
test-newest: VERSIONS = --upgrade
test-newest:  ## the quick ROS-free tests on the newest libraries
test-oldest test-newest:
	$(PYTHON) -m venv .env/$@
	tools/install .env/$@ $(VERSIONS) --editable . -r tools/requirements/test.txt
	env -u PYTHONPATH .env/$@/bin/$(PYTEST) -n $(WORKERS) -m "not ros and not gazebo and not slow"

test-kilted:  ## the main tests of the running node on ROS 2 Kilted's wheels; no ROS may be sourced
	$(MAKE) env WHEELS=wheels-kilted
	WHEELS=wheels-kilted $(ISOLATED) $(PYTEST) -m kilted test/ros/live

benchmark: env  ## speed and memory beside the peers; TOPICS="node" picks some
	$(RUN) python -m pip install --quiet --no-deps -r tools/requirements/peers.txt
	[ -d .env/aruco ] || $(RUN) python -m pip install --quiet --no-deps --target .env/aruco "opencv-python-headless>=4.7"
	$(ISOLATED) python -m benchmarks $(TOPICS)

campaign: env  ## seeded drives with faults through the Localizer; ARGS="--help" lists the flags
	$(RUN) python -m campaign $(ARGS)

soak: env  ## 100,000 frames with faults through the running node
	VLP_SOAK_FRAMES=100000 $(ISOLATED) $(PYTEST) -s test/ros/live/test_soak.py

clean:  ## remove the environments and the results
	rm -rf .env out

-include tools/gazebo.mk firmware/firmware.mk
