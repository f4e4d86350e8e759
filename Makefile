PYTHON ?= python3
BIN := .venv/bin
ICPREG := $(BIN)/icpreg
# Where Python is told not to write bytecode, it would compile the sources at every start.
BYTE_COMPILE := $(BIN)/python -m compileall -q icpreg cli

.PHONY: demo test test-arm64 lint bench signatures install

demo: .venv/.core
	@$(BYTE_COMPILE)
	@mkdir -p out
	@printf '\n== 1 of 3: two scans of a room ==\n'
	$(ICPREG) register sample_data/room/source.ply \
	    sample_data/room/target.ply --report out/pair.html --plot out/pair.png
	@printf '\n== 2 of 3: five scans of that room ==\n'
	$(ICPREG) simulate out/scans --scans 5 --overwrite >/dev/null
	$(ICPREG) align out/scans/*.ply --out out/site --overwrite \
	    --report out/site.html
	@printf '\n== 3 of 3: a drive round a block ==\n'
	$(ICPREG) simulate out/circuit --scene circuit --frames 320 \
	    --rings 32 --columns 512 --overwrite >/dev/null
	$(ICPREG) odometry out/circuit --loops --out out/path --overwrite \
	    --report out/drive.html
	@printf '\n== Open these files in a browser ==\n'
	@echo 'out/pair.html   the two scans, before and after (out/pair.png is a picture)'
	@echo 'out/site.html   the five scans in one frame'
	@echo 'out/drive.html  the path and the map of the drive, with its loop closed'

# Compiling first, on all cores, spares each worker from compiling the same code.
test: install
	$(ICPREG) warm-up >/dev/null
	$(BIN)/python -m pytest --numprocesses logical --maxprocesses 4 --dist loadfile

# Slow, and so no part of CI. TESTS names other tests than the usual ones.
test-arm64: .venv/.core
	bash .ci/arm64 $(TESTS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.bench
	$(BIN)/python benchmarks/speed.py

# After a change to a compiled function's arguments. The first line fills the cache.
signatures: | $(BIN)/python
	$(BIN)/python -c "from icpreg.runs.warm_up import compile_everything; compile_everything()"
	$(BIN)/python -m icpreg.runs.warm_up

install: .venv/.dev .venv/.micropython
	@$(BYTE_COMPILE)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[report]'
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[all,dev]'
	touch $@

# MicroPython's Unix port, for one test. Debian 12 has no package of it, but conda-forge has.
.venv/.micropython: | $(BIN)/python
	command -v micropython >/dev/null \
		|| { micromamba create --quiet --yes --prefix "$(CURDIR)/.venv/micropython" \
			--override-channels --channel conda-forge micropython \
			&& ln -sf ../micropython/bin/micropython $(BIN)/; } \
		|| echo "MicroPython could not be installed with micromamba, so its test will skip."
	touch $@

.venv/.bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	touch $@
