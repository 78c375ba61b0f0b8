PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --disable-pip-version-check --constraint constraints.txt
# The first of runs/demo, runs/demo-2, ... that is free, so that no demo overwrites another.
OUT := $(shell out=runs/demo; n=1; while [ -e $$out ]; do n=$$((n + 1)); out=runs/demo-$$n; done; echo $$out)

BOARD := runs/board
BOARD_POLICIES := nmpc pretrained shielded:pretrained minimal-swing pregenerated straight hover

.PHONY: setup lint test demo board

setup: .venv/installed-all

# torch goes in first, so that no other package's range chooses its build.
.venv/installed-train: setup.cfg pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) torch
	$(PIP) --editable ".[train]"
	touch $@

.venv/installed-all: .venv/installed-train
	$(PIP) --editable ".[train,bullet,cluster,dev]"
	touch $@

# The sibling folders are subpackages only once assembled, so types and imports are checked in build/lib.
lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lib
	$(BIN)/python -c "import setuptools; setuptools.setup()" --quiet build_py --build-lib build/lib
	cd build/lib && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache mavp_gym
	cd build/lib && ../../$(BIN)/lint-imports --no-cache ../../pyproject.toml

test: lint
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadfile

demo: .venv/installed-train
	$(BIN)/mavp fly --env MAVPHumans-v0 --policy nmpc --out "$(OUT)/expert"
	$(BIN)/mavp train demo --out "$(OUT)/student"
	$(BIN)/mavp eval --env MAVPHumans-v0 --episodes 500 --out "$(OUT)/comparison" \
		--policy nmpc --policy "$(OUT)/student/best.onnx" --policy straight
	$(BIN)/mavp leaderboard --suite quick --env MAVPHumans-v0 --out "$(OUT)/leaderboard" \
		--policy nmpc --policy "$(OUT)/student" --policy straight
	$(BIN)/mavp report "$(OUT)/leaderboard" --out "$(OUT)/report"
	@echo "Table: $(OUT)/comparison/results.md"
	@echo "Plot:  $(OUT)/comparison/comparison.png"
	@echo "GIF:   $(OUT)/expert/flight.gif"
	@echo "Page:  $(OUT)/report/index.html"

# It flies only the cases that are missing from $(BOARD), or whose policy, config or first episode has changed.
board: setup
	$(BIN)/mavp leaderboard --suite standard $(addprefix --policy ,$(BOARD_POLICIES)) \
		--out "$(BOARD)" --recheck --overwrite $(BOARD_OPTIONS)
	$(BIN)/mavp report "$(BOARD)" --out "$(BOARD)-report" --overwrite --no-replays
	cp "$(BOARD)-report/summary.json" docs/leaderboard.json
	$(BIN)/python -m mavp_gym.leaderboard.publish docs/leaderboard.json docs/leaderboard.md
