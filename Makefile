PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
KERNEL_BUILT := $(VENV)/.kernel
PACKAGING := setup.py pyproject.toml $(wildcard build_support/*.*) \
	$(shell find constrained_cov_msgs -type f)
KERNEL := $(shell find constrained_cov_ros/sparse -name '*.pyx' -o -name '*.pxi' -o -name '*.hpp')

.PHONY: install demo test lint bench fuzz fuzz-asan

install: $(KERNEL_BUILT)

$(INSTALLED): $(PACKAGING)
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[ros,ros-build,gtsam,dask,test,dev]'
	touch $@ $(KERNEL_BUILT)

$(KERNEL_BUILT): $(KERNEL) | $(INSTALLED)
	test $@ -nt $(firstword $(shell ls -t $(KERNEL))) || $(BIN)/python setup.py --quiet build_ext --inplace
	touch $@

demo: install
	$(BIN)/constrained-cov replay --rate 0 --out out/demo

test: install
	$(BIN)/pytest --numprocesses 2 --dist worksteal

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/pip install --quiet cvxopt 'evo>=1.38'
	$(BIN)/python -m benchmarks $(BENCH)

FUZZ_SCALE ?= 50
fuzz: install
	FUZZ_SCALE=$(FUZZ_SCALE) $(BIN)/pytest test/fuzz

SANITIZE := -fsanitize=address,undefined -fno-sanitize-recover=all
fuzz-asan: install
	CXXFLAGS="$(SANITIZE) -D_GLIBCXX_ASSERTIONS" CFLAGS="$(SANITIZE) -D_GLIBCXX_ASSERTIONS" \
	LDFLAGS="$(SANITIZE)" $(BIN)/python setup.py --quiet build --build-base build/asan --build-lib build/asan/lib
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 PYTHONPATH=build/asan/lib \
	FUZZ_SCALE=$(FUZZ_SCALE) $(BIN)/pytest --capture=sys test/fuzz test/sparse -k 'not huge_requests'
