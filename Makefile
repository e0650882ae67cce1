PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
DEMO_INSTALLED := $(VENV)/.installed-for-demo
KERNEL_BUILT := $(VENV)/.kernel
PACKAGING := setup.py pyproject.toml $(wildcard build_support/*.*) \
	$(shell find constrained_cov_msgs -type f)
KERNEL := $(shell find constrained_cov_ros/sparse -name '*.pyx' -o -name '*.pxi' -o -name '*.hpp')

# Tests start hundreds of processes, each of which would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test lint humble arm bench fuzz fuzz-asan

install: $(KERNEL_BUILT)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(DEMO_INSTALLED): $(PACKAGING) $(KERNEL) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[ros]'
	touch $@

$(INSTALLED): $(PACKAGING) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[ros,ros-build,gtsam,px4,dask,test,dev]'
	touch $@ $(KERNEL_BUILT) $(DEMO_INSTALLED)

$(KERNEL_BUILT): $(KERNEL) | $(INSTALLED)
	test $@ -nt $(firstword $(shell ls -t $(KERNEL))) || $(BIN)/python setup.py --quiet build_ext --inplace
	touch $@ $(DEMO_INSTALLED)

COV := $(BIN)/constrained-cov
DEMO := out/demo
demo: $(DEMO_INSTALLED)
	@echo "== With no truth, a filter is convicted by its own sensors"
	$(COV) import simulated-filter $(DEMO)/guessed --seed 1 --overwrite
	$(COV) report $(DEMO)/guessed --out $(DEMO)/convicted
	@echo "== It is tuned on that run, and agrees with its sensors on another"
	$(COV) tune $(DEMO)/guessed --out $(DEMO)/tuned.yaml
	$(COV) import simulated-filter $(DEMO)/tuned --seed 2 --tuned $(DEMO)/tuned.yaml --overwrite
	$(COV) report $(DEMO)/tuned --out $(DEMO)/agrees
	@echo "== A well tuned robot, through live ROS 2 nodes"
	$(COV) replay --rate 0 --out $(DEMO)
	@echo "== A badly tuned one is convicted on Monday's run"
	$(COV) import simulated $(DEMO)/monday --seed 1 --overwrite
	$(COV) report $(DEMO)/monday --params-file examples/badly_tuned.yaml --out $(DEMO)/before
	@echo "== It is calibrated on that run"
	$(COV) calibrate $(DEMO)/monday --params-file examples/badly_tuned.yaml --out $(DEMO)/robot.yaml
	@echo "== It is judged again on Tuesday's"
	$(COV) import simulated $(DEMO)/tuesday --seed 2 --overwrite
	$(COV) report $(DEMO)/tuesday --params-file $(DEMO)/robot.yaml --out $(DEMO)/after

test: install
	$(BIN)/pytest --numprocesses 2 --dist worksteal

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

humble:
	.ci/humble build
	.ci/humble test

arm: install
	VENV=$(VENV) .ci/arm

bench: install
	$(BIN)/pip install --quiet cvxopt 'evo>=1.38'
	$(BIN)/python -m benchmarks $(BENCH)

FUZZ_SCALE ?= 50
FUZZ_JOBS ?= 2
fuzz: install
	FUZZ_SCALE=$(FUZZ_SCALE) $(BIN)/pytest --numprocesses $(FUZZ_JOBS) --dist worksteal test/fuzz

SANITIZE := -fsanitize=address,undefined -fno-sanitize-recover=all
fuzz-asan: install
	CXXFLAGS="$(SANITIZE) -D_GLIBCXX_ASSERTIONS" CFLAGS="$(SANITIZE) -D_GLIBCXX_ASSERTIONS" \
	LDFLAGS="$(SANITIZE)" $(BIN)/python setup.py --quiet build --build-base build/asan --build-lib build/asan/lib
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 PYTHONPATH=build/asan/lib \
	FUZZ_SCALE=$(FUZZ_SCALE) $(BIN)/pytest --capture=sys test/fuzz test/sparse -k 'not huge_requests'
