BIN := .venv/bin
READY := .venv/.ready
KERNELS := $(wildcard pdefrf/numerics/kernels/*.[ch])

# On some cloud hosts MPI aborts while it probes for a faster network.
export UCX_TLS ?= self,sm,tcp

.PHONY: demo test test-slow lint docs bench setup

demo: $(READY)
	$(BIN)/python demos/optical_drive.py

test: $(READY)
	$(BIN)/python -m pytest -n 2 -m "not slow"

# The tests of reports need Chromium, and are skipped where it cannot be installed.
test-slow: $(READY)
	-bash scripts/system-packages.sh chromium
	$(BIN)/python -m pytest -n 2 -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror $(KERNELS) benchmarks/rk4.c benchmarks/survey/flow.c
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint docker/Dockerfile

docs: $(READY)
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

bench: $(READY)
	$(BIN)/pip install -q -e ".[bench]"
	$(BIN)/python -m benchmarks

setup: $(READY)

$(READY): pyproject.toml setup.py scripts/setup.sh scripts/system-packages.sh $(KERNELS)
	bash scripts/setup.sh
	touch $@
