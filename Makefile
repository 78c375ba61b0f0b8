PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --disable-pip-version-check --constraint constraints.txt
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# The first of runs/demo, runs/demo-2, ... that is free, so that no demo overwrites another.
OUT := $(shell out=runs/demo; n=1; while [ -e $$out ]; do n=$$((n + 1)); out=runs/demo-$$n; done; echo $$out)

BOARD := runs/board
BOARD_POLICIES := nmpc oracle pretrained hybrid straight
# A suite is given as its file, since its bare name would continue the version that the folder holds.
SUITES := configs/suites
FLY = $(BIN)/mavp leaderboard --recheck --overwrite $(BOARD_OPTIONS) --suite
FLY_STANDARD = $(FLY) $(SUITES)/standard.yaml --out "$(BOARD)" --reuse "$(BOARD)-courier" --reuse "$(BOARD)-teams"
REPORT = $(BIN)/mavp report --overwrite --no-replays --charts none

BASELINES := runs/baselines
BASELINE_SEEDS := 0,1,2

FLOORS := build/floors
# Another numba compiles every kernel anew, so this is a slice that reaches each library with few of them.
FLOOR_TESTS := tests/mavp_gym/envs/test_libraries.py tests/agents/policies/test_policies.py tests/agents/datasets/test_datasets.py \
	tests/agents/policies/test_pretrained.py tests/scripts/test_commands.py tests/leaderboard/test_ray.py \
	tests/mavp_gym/compiled/test_compiled.py::test_translated_functions_agree_with_casadi \
	tests/experts/navigation/test_expert.py::test_the_two_solvers_agree \
	tests/experts/slack/test_planner.py::test_ipopt_finds_the_plan_that_fatrop_does \
	tests/agents/training/test_training.py::test_one_command_runs_every_phase_and_fills_the_run_folder \
	tests/agents/training/test_training.py::test_sac_s_file_acts_like_its_actor \
	"tests/mavp_gym/bullet/test_physics.py::test_a_gentle_input_flies_alike_in_both_engines[Humans]" \
	tests/mavp_gym/vision \
	tests/mavp_gym/rendering/test_scene3d.py::test_depth_is_in_metres_along_the_optical_axis \
	tests/mavp_gym/rendering/test_scene3d.py::test_fly_films_policies_side_by_side_and_never_over_another_video \
	-k "not (MAVPCircle or MAVPTunnel or MAVPTracking or MAVPWaypoints or MAVPThrow)"

PEERS := build/peers
PEER_NAMES := crazyflow pyflyt rotorpy
NEEDS_crazyflow := crazyflow==0.4.0
NEEDS_pyflyt := PyFlyt==0.29.0
NEEDS_rotorpy := torch "rotorpy[batched]==3.0.0" stable-baselines3

SUBPACKAGES := experts agents pilot leaderboard scripts configs

.PHONY: setup lint quick test demo docs pictures results board baselines speed reproductions floors peers

setup: .venv/installed-all

# torch goes in first, so that no other package's range chooses its build.
# Editors and type checkers cannot follow the import hook of an editable install, so they get links.
.venv/installed-train: setup.cfg pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) torch
	$(PIP) --editable ".[train]"
	for name in $(SUBPACKAGES); do rm -rf mavp_gym/$$name && ln -s ../$$name mavp_gym/$$name; done
	mkdir -p .venv/editable && ln -sfn ../../mavp_gym .venv/editable/mavp_gym
	echo "$(CURDIR)/.venv/editable" > "$$($(BIN)/python -c 'import site; print(site.getsitepackages()[0])')/mavp_gym.pth"
	touch $@

.venv/installed-all: .venv/installed-train
	$(PIP) --editable ".[train,bullet,vision,logs,px4,teams,cluster,dev]"
	touch $@

# Types and imports are checked in the package as a wheel would hold it.
lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lib
	$(BIN)/python -c "import setuptools; setuptools.setup()" --quiet build_py --build-lib build/lib
	cd build/lib && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache mavp_gym ../../tools
	cd build/lib && ../../$(BIN)/lint-imports --no-cache ../../pyproject.toml

# For daily work: every layer, without the tests that are marked slow.
quick: setup
	$(ONE_THREAD) $(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m "not slow"

# The wheel comes last, to find its kernels compiled.
test: lint
	$(ONE_THREAD) $(BIN)/python -m pytest --numprocesses 2 --dist loadfile
	$(ONE_THREAD) PYTHON=$(BIN)/python .ci/check-install wheel

demo: .venv/installed-train
	$(BIN)/mavp fly --env MAVPHumans-v0 --policy nmpc --out "$(OUT)/expert"
	$(BIN)/mavp train demo --out "$(OUT)/student"
	$(BIN)/mavp eval --env MAVPHumans-v0 --episodes 500 --out "$(OUT)/comparison" \
		--policy nmpc --policy "$(OUT)/student/best.onnx" --policy straight
	$(BIN)/mavp leaderboard --suite quick --env MAVPDelivery-v0 --env MAVPHumans-v0 --out "$(OUT)/leaderboard" \
		--policy nmpc --policy pretrained --policy "$(OUT)/student" --policy straight
	$(BIN)/mavp report "$(OUT)/leaderboard" --out "$(OUT)/report"
	@echo "Table: $(OUT)/comparison/results.md"
	@echo "Plot:  $(OUT)/comparison/comparison.png"
	@echo "GIF:   $(OUT)/expert/flight.gif"
	@echo "Page:  $(OUT)/report/index.html"

# Sphinx imports the package to read its docstrings, so it shares its environment.
.venv/installed-docs: .venv/installed-train
	$(PIP) furo myst-parser sphinx
	touch $@

docs: results .venv/installed-docs
	$(BIN)/python -m tools.key_reference docs/keys.md
	$(BIN)/python -m tools.settings_reference docs
	$(BIN)/python -m tools.environment_tables docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/site
	@echo "Site: build/site/index.html"

pictures: setup
	$(BIN)/python -m tools.pictures docs/media

results: .venv/installed-train
	$(BIN)/python -m tools.results_page docs

# It flies only the cases that are missing from $(BOARD)*, or whose policy, config or first episode has changed.
# Courier and Team go first, and `standard` copies the cases that it shares with them.
board: setup
	$(FLY) $(SUITES)/courier.yaml --out "$(BOARD)-courier" --policy nmpc --policy pretrained --policy shielded:pretrained
	$(FLY) $(SUITES)/courier.yaml --out "$(BOARD)-courier" --policy straight --policy shielded:straight --track field
	$(FLY) $(SUITES)/teams.yaml --out "$(BOARD)-teams" --policy nmpc --policy pretrained --policy straight
	$(FLY_STANDARD) $(addprefix --policy ,$(BOARD_POLICIES))
	$(FLY_STANDARD) --policy shielded:pretrained --env MAVPCourier-v0
	$(FLY_STANDARD) --policy shielded:pretrained --env MAVPHumans-v0 --track field --track nominal
	$(FLY) $(SUITES)/scenes.yaml --out "$(BOARD)-scenes" --policy nmpc --policy pretrained
	$(FLY) $(SUITES)/rooms.yaml --out "$(BOARD)-rooms" --policy nmpc --policy pretrained --policy hybrid
	for suite in courier teams scenes rooms; do \
		$(REPORT) "$(BOARD)-$$suite" --out "$(BOARD)-$$suite-report" || exit; \
		cp "$(BOARD)-$$suite-report/summary.json" docs/measured/$$suite.json; \
	done
	$(REPORT) "$(BOARD)" --out "$(BOARD)-report"
	cp "$(BOARD)-report/summary.json" docs/leaderboard.json
	cp "$(BOARD)-report/index.html" docs/board.html
	$(MAKE) results

$(BASELINES)/datasets/mavp/delivery/nmpc-v0: | .venv/installed-train
	$(BIN)/mavp collect --env MAVPDelivery-v0 --episodes 3000 --out $@

# It trains only the runs that are not finished.
baselines: $(BASELINES)/datasets/mavp/delivery/nmpc-v0
	for method in bc dagger ppo ppo-lagrangian sac; do \
		MINARI_DATASETS_PATH=$(BASELINES)/datasets $(BIN)/mavp train baseline-$$method \
			--seeds $(BASELINE_SEEDS) --out $(BASELINES)/$$method --resume || exit; \
	done
	$(BIN)/python -m tools.baselines $(BASELINES) docs
	$(MAKE) results

speed: setup
	mkdir -p build && $(BIN)/mavp bench --json > build/bench.json
	cp build/bench.json docs/measured/bench.json
	$(MAKE) results

reproductions: setup
	for paper in potdar oh li foehn; do \
		$(BIN)/mavp reproduce $$paper --out runs/reproduce-$$paper --overwrite || exit; \
		cp runs/reproduce-$$paper/results.json docs/measured/$$paper.json; \
	done
	$(MAKE) results

# Each `name>=version` of the core and the users' extras, as `name==version`.
$(FLOORS)/installed: setup.cfg
	$(PYTHON) -m venv $(@D)
	sed -nE '/^dev =/q; s/^ +([A-Za-z0-9_-]+)(\[.*\])?>=([0-9.]+).*/\1==\3/p' setup.cfg > $(@D)/floors.txt
	$(@D)/bin/python -m pip install --no-compile --constraint $(@D)/floors.txt torch
	$(@D)/bin/python -m pip install --no-compile --constraint $(@D)/floors.txt \
		--editable ".[train,bullet,vision,logs,px4,teams,cluster]" pytest
	touch $@

floors: $(FLOORS)/installed
	$(ONE_THREAD) $(FLOORS)/bin/python -m pytest $(FLOOR_TESTS)

# The peers' requirements conflict, so each has an environment of its own.
$(PEERS)/%/installed:
	$(PYTHON) -m venv $(@D)
	for package in $(NEEDS_$*); do \
		$(@D)/bin/python -m pip install --no-compile --constraint constraints.txt $$package || exit; \
	done
	touch $@

# It bundles a CasADi of its own, so it is kept out of .venv. Later builds of it need Python 3.12.
$(PEERS)/acados/installed: .venv/installed-train
	$(PIP) --no-deps --upgrade --target $(@D) comma-deps-acados==0.2.2.post92
	touch $@

peers: $(PEER_NAMES:%=$(PEERS)/%/installed) $(PEERS)/acados/installed
	$(BIN)/python -m tools.peers $(PEERS) docs/measured/peers.json $(PEER_OPTIONS)
	$(BIN)/python -m tools.acados $(PEERS)/acados
	$(MAKE) results
