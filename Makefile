# Every target sets up what it needs. Only Python 3.11 or later and make must be there.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PACKAGES := estimator config drivers daemon cli

.PHONY: demo test test-newest test-lowest boot-test arm-test lint format clean

# Without compiled code on the disk, every process that a test starts would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

demo: $(VENV)/.demo
	@$(BIN)/heliolog demo $(ARGS)

test: $(VENV)/.dev $(if $(shell command -v npm),build/node/.installed)
	$(BIN)/pytest -n 4 --dist worksteal $(ARGS)

# The path from an instrument to a subscriber, and the commands around it.
END_TO_END := tests/end_to_end/test_station.py tests/end_to_end/test_process.py tests/end_to_end/test_installer.py \
	tests/cli/commands/test_init.py tests/cli/history/test_backup.py -k 'not hundred_kills'

test-newest test-lowest: test-%: build/%/.installed
	build/$*/bin/python -m pytest -n 2 $(or $(ARGS),$(END_TO_END))

# These two need root, and Debian's mmdebstrap; one needs qemu-system-x86 as well, and the other qemu-user-static.
boot-test: $(VENV)/.dev
	$(BIN)/pytest tests/boot --verbose --capture=no --timeout=3600 $(ARGS)

ARCHITECTURES ?= arm64 armhf i386
arm-test: $(VENV)/.dev
	for each in $(ARCHITECTURES); do tests/boot/arm.sh $$each $(ARGS) || exit; done

# mypy needs the five folders under the one name that they install as.
lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@mkdir -p build/typing/heliolog
	@for name in $(PACKAGES); do ln -sfn ../../../$$name build/typing/heliolog/$$name; done
	$(BIN)/mypy
	$(BIN)/mypy --cache-dir .mypy_cache/installer systemd/installer

format: $(VENV)/.dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

clean:
	rm -rf $(VENV) build dist *.egg-info .mypy_cache .ruff_cache .pytest_cache .hypothesis

# Without npm, the tests that need these are skipped.
build/node/.installed: $(wildcard tests/support/node/*)
	@mkdir -p $(@D) && cp $^ $(@D)
	cd $(@D) && npm install --no-package-lock --no-audit --no-fund --ignore-scripts --loglevel=error
	@touch $@

build/newest/.installed build/lowest/.installed: build/%/.installed: $(VENV)/.dev
	PYTHON=$(BIN)/python UV=$(BIN)/uv tests/boot/versions.sh $* $(@D)
	@touch $@

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	@echo "Installing heliolog[$*] into $(VENV) ..."
	@$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
