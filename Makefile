PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
BUILD_INPUTS = setup.py pyproject.toml $(wildcard $(addprefix fastevo/_core/*.,pyx pxd h))

.PHONY: demo test lint pytest sanitize clean

demo: $(VENV)/installed
	$(BIN)/fastevo run rastrigin --dim 10 --shift 1 --seed 1

test: lint pytest

pytest: $(VENV)/installed-test
	$(BIN)/pytest -n auto --dist loadfile

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint fastevo/_core
	$(BIN)/mypy

# The sanitized kernels are installed apart, and tested from outside the source folder.
sanitize:
	$(PYTHON) -m venv .venv-sanitize
	FASTEVO_SANITIZE=1 .venv-sanitize/bin/pip install --quiet ".[test]"
	cd .venv-sanitize && LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 PYTHONMALLOC=malloc \
		bin/pytest -n auto --dist loadfile --capture=sys ../tests

clean:
	rm -rf build dist *.egg-info $(VENV) .venv-sanitize fastevo/_core/avx* fastevo/_core/*.so

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

# fastevo itself is installed by now, so this adds the test tools and builds nothing.
$(VENV)/installed-test: $(VENV)/installed
	$(BIN)/pip install --quiet --no-compile "fastevo[test]"
	touch $@
