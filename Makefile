SHELL := bash
SCENARIO ?= surveillance
OUT ?= results/demo
IN_ENV := source .env/setup.bash &&
export SCENARIO STEPS OUT STATE FILE CONSOLE NAME FORMULA

.PHONY: demo update job example quick test lint bench study setup clean

demo: setup
ifdef ROS_DISTRO
	@echo $${ROS_DOMAIN_ID:-0} > .env/domain
	@$(IN_ENV) exec ros2 launch stl_mpc fleet.launch.py "scenario:=$$SCENARIO" "out:=$$OUT" \
		$${STEPS:+"steps:=$$STEPS"} $${STATE:+"state:=$$STATE"} $${CONSOLE:+console:=$$CONSOLE} rviz:=$$([ -n "$$DISPLAY" ] && command -v rviz2 >/dev/null && echo true || echo false)
else
	@$(IN_ENV) export ROS_DOMAIN_ID=$${ROS_DOMAIN_ID:-$$((RANDOM % 100 + 1))} && \
		echo $$ROS_DOMAIN_ID > .env/domain && \
		exec python -m stl_mpc_agent.starter "$$SCENARIO" --out "$$OUT" $${STEPS:+--steps "$$STEPS"} $${STATE:+--state "$$STATE"} \
		$(if $(filter-out 0 false,$(CONSOLE)),--console)
endif

# While a demo runs: make update FILE=changed.yaml [ARGS=--dry-run]
update:
	@$(IN_ENV) export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST ROS_DOMAIN_ID=$$(cat .env/domain) && \
		exec .env/install/stl_mpc/lib/stl_mpc/update "$$FILE" $(ARGS)

# While a demo runs: make job NAME=parcel FORMULA='eventually[0,1min] a in store' [ARGS=--priority=1]
job:
	@$(IN_ENV) export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST ROS_DOMAIN_ID=$$(cat .env/domain) && \
		exec .env/install/stl_mpc/lib/stl_mpc/job "$$NAME" $${FORMULA:+"$$FORMULA"} $(ARGS)

# make example NAME=ir_sim [ARGS="--people 2"], NAME=gazebo or NAME=rotorpy_drones
example:
	@scripts/setup $(subst _,-,$(NAME))
	@$(IN_ENV) python -m examples.$(NAME) $(ARGS)

quick:
	@scripts/setup test
	@$(IN_ENV) pytest -q test/core -m "not slow" $(ARGS)

test:
	@scripts/setup test ir-sim
	@$(IN_ENV) pytest $(ARGS)

lint:
	@scripts/setup test
	@$(IN_ENV) pip install -q --disable-pip-version-check ruff mypy types-PyYAML && ruff check && ruff format --check && mypy

bench:
	@scripts/setup test
	@$(IN_ENV) pip install -q --disable-pip-version-check stlpy==0.3.0 treelib "pyvrp>=0.13" && \
		OMP_NUM_THREADS=1 python -m benchmarks $(ARGS)

study:
	@scripts/setup gurobi
	@$(IN_ENV) python -m benchmarks.study

setup:
	@scripts/setup

clean:
	rm -rf .env
