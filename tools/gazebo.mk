# Headless Gazebo from conda-forge. GAZEBO_PREFIX may name an existing conda environment instead.
export GAZEBO_PREFIX ?= $(CURDIR)/.env/gazebo
SCENARIO ?= config/gazebo.yaml

.PHONY: gazebo-env gazebo test-gazebo

gazebo-env: env
	@tools/install-gazebo "$(GAZEBO_PREFIX)"

gazebo: gazebo-env  ## a robot in Gazebo steers by the node; SITE=, RECEIVER=, SCENARIO= change the course
	$(ISOLATED) vlp_gazebo "$(SCENARIO)" --site "$(SITE)" --receiver "$(RECEIVER)" \
	    --params-file config/gazebo_localizer.yaml --out out/gazebo

test-gazebo: gazebo-env  ## the tests that need Gazebo
	$(ISOLATED) $(PYTEST) -s -m gazebo test/gazebo
