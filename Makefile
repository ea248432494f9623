PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
BUILD_INPUTS = setup.py pyproject.toml $(wildcard $(addprefix fastevo/_core/*.,pyx pxd h))

.PHONY: demo test lint pytest sanitize test-clang test-arm64 clean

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

# These three build a copy of the source in a folder of their own, and test from there.
define copy_source
	rm -rf $(1) && mkdir -p $(1)/source
	cp -r setup.py pyproject.toml README.md LICENSE fastevo $(1)/source
	find $(1)/source -name '*.so' -delete
endef

sanitize:
	$(call copy_source,build/$@)
	$(PYTHON) -m venv build/$@
	cd build/$@ && FASTEVO_SANITIZE=1 bin/pip install --quiet "./source[test]"
	cd build/$@ && LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 PYTHONMALLOC=malloc \
		bin/pytest -n auto --dist loadfile --capture=sys $(CURDIR)/tests

test-clang:
	$(call copy_source,build/$@)
	$(PYTHON) -m venv build/$@
	cd build/$@ && CC=clang LDSHARED="clang -shared" bin/pip install --quiet "./source[test]"
	cd build/$@ && bin/pytest -n auto --dist loadfile $(CURDIR)/tests

# Needs Debian with qemu-user and gcc-aarch64-linux-gnu. It unpacks an arm64 Python beside the source.
ARM64 = $(CURDIR)/build/test-arm64
ARM64_APT = apt-get --quiet --quiet -o APT::Architecture=arm64 -o APT::Architectures=arm64 \
	-o Dir::State=$(ARM64)/apt -o Dir::State::status=/dev/null -o Dir::Cache=$(ARM64)/apt
ARM64_PYTHON = PYTHONHOME=$(ARM64)/usr PYTHONPATH=$(ARM64)/packages \
	qemu-aarch64 -L $(ARM64) $(ARM64)/usr/bin/python3
test-arm64:
	$(call copy_source,$(ARM64))
	mkdir -p $(ARM64)/apt/lists/partial $(ARM64)/apt/archives/partial
	$(ARM64_APT) update
	$(ARM64_APT) install --download-only --no-install-recommends python3 libpython3-dev libstdc++6
	for package in $(ARM64)/apt/archives/*.deb; do dpkg --extract $$package $(ARM64); done
	$(PYTHON) -m pip install --quiet --target $(ARM64)/packages --only-binary :all: \
		--platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
		--python-version $$(basename $(ARM64)/usr/include/python3.* | cut -c7-) \
		setuptools cython numpy scipy pytest threadpoolctl
	cd $(ARM64)/source && CPPFLAGS=-I$(ARM64)/usr/include $(ARM64_PYTHON) setup.py --quiet build_ext --inplace
	cd $(ARM64)/source && $(ARM64_PYTHON) -m pytest $(CURDIR)/tests/core \
		--ignore $(CURDIR)/tests/core/test_paths.py

clean:
	rm -rf build dist *.egg-info $(VENV) fastevo/_core/avx* fastevo/_core/*.so

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

# fastevo itself is installed by now, so this adds the test tools, and builds and fetches no fastevo.
$(VENV)/installed-test: $(VENV)/installed
	$(BIN)/pip install --quiet --no-compile "fastevo[test]"
	touch $@
