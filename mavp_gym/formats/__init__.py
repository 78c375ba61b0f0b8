"""The version of every file that mavp-gym reads or writes, and the migrations that bring an old one up to date.

Each reader calls its format's `upgrade` once, so no other code knows what an earlier release wrote.
To change a format, raise its `version` below, and add a function for that version to its `migrations`:

    SUITE = Format(version=2, migrations={2: rename_keys({"environments.old_name": "new_name"})})

If a `schema.Document` holds the file, give its field `format_version` that version as its default.
"""

from mavp_gym.formats import experts, policies, recipes, results
from mavp_gym.formats.versions import Format, rename_keys

# YAML that users write.
CONFIG = Format(version=1)
EXPERT_SETTINGS = experts.ExpertFormat(version=2)  # each family of experts has its own migrations
RECIPE = Format(version=2, migrations={2: rename_keys(recipes.RENAMES)})
SUITE = Format(version=1)
PLANNING_TASK = Format(version=1)
COLUMNS = Format(version=1)
# For each folder of configs/, the format of its files and of those that users write in their place.
BY_FOLDER = {
    "scenarios": CONFIG,
    "vehicles": CONFIG,
    "experts": EXPERT_SETTINGS,
    "training": RECIPE,
    "suites": SUITE,
    "plans": PLANNING_TASK,
    "columns": COLUMNS,
}

# Files that mavp-gym writes and reads back.
POLICY = recipes.FormatWithRecipe(
    version=4,  # version 2 may have a state
    migrations={3: policies.add_kind, 4: rename_keys({"training.stage": "phase"})},
    recipe=RECIPE,
    path=("training", "recipe"),
)
CHECKPOINT = recipes.FormatWithRecipe(
    version=2, migrations={2: rename_keys(recipes.CHECKPOINT_RENAMES)}, recipe=RECIPE, path=("recipe",)
)
RUN_REPORT = Format(version=2, migrations={2: rename_keys(recipes.REPORT_RENAMES)})
DATASET = Format(version=1)
RESULT = Format(version=3, migrations={2: results.complete, 3: results.add_time_lost})
BOARD = Format(version=1)
FLIGHT_LOG = Format(version=1)

# Files that it only writes.
COMMAND_OUTPUT = Format(version=1)  # results.json, and a flight's summary.json
TRAJECTORY = Format(version=1)
EXPORTED_C = Format(version=1)
