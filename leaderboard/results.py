"""Result files: one entry's episodes on one case, and all that is needed to check them."""

import functools
import json
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic
from pydantic import Field

from mavp_gym import formats
from mavp_gym.errors import ConfigError
from mavp_gym.evaluation.conduct import CONDUCT
from mavp_gym.evaluation.records import ACCESS, FLAGS, figure_names, from_columns, outcome_type, unsafe
from mavp_gym.evaluation.score import UNSAFE_SCORE, scores_from_config
from mavp_gym.evaluation.summary import summarise, summarise_rate, task_failures
from mavp_gym.formats import schema
from mavp_gym.formats.files import atomic_path, read_text
from mavp_gym.leaderboard.entries import MAX_NAME
from mavp_gym.leaderboard.machine import Machine
from mavp_gym.leaderboard.replay import Replay
from mavp_gym.leaderboard.suite import MAX_EPISODES, Case, Label, config_hash, digest, plain_config
from mavp_gym.policy import PolicyKind
from mavp_gym.registry import import_object, lookup
from mavp_gym.sim.resolve import OBSTACLE_KEYS
from mavp_gym.sim.seeds import MAX_SEED
from mavp_gym.tasks.base import RankingFigure

FORMAT = "mavp-gym result"
MAX_BYTES = 2**26
REPORT_FILE = "summary.json"  # a report's, which may lie among results
SUITE_KEYS = ("the suite", "the suite's version")
OPTIONAL_COLUMNS = (*CONDUCT, "onboard_images")  # these hold None where they were not recorded
Figure = Annotated[float, Field(ge=-1e15, le=1e15)]
Name = Annotated[str, Field(max_length=1000)]
BROKEN_SEAL = "its checksum does not match its content"
FAULT = "fault"  # the cause of an episode in which the policy raised an error, hung or crashed


class Decisions(schema.Section):
    """Of decisions made one observation at a time."""

    count: int
    decision_ms_median: schema.NonNegative
    decision_ms_mean: schema.NonNegative
    decision_ms_p99: schema.NonNegative
    missed_deadline_rate: schema.NonNegative


class StoredFailure(schema.Section):
    """As `list_failures` gives it."""

    seed: int
    time: Figure
    cause: Name
    part: Name | None
    hit: Name | None
    speed: Figure | None


class Result(schema.Section):
    format: Literal["mavp-gym result"]
    format_version: int
    entry: Annotated[str, Field(min_length=1, max_length=MAX_NAME)]
    run: Annotated[int, Field(ge=0)]
    policy: str
    kind: PolicyKind | None  # None if the policy declares none
    policy_hash: str
    expert_hash: str | None = None  # of the source of an expert or of the safety filter
    privileged: bool = False  # the policy read the true state, or says that it does
    onboard_images: bool = False  # it used the onboard camera
    warnings: list[str] = []
    suite: Label
    suite_version: int
    track: Label
    env: str
    vehicle: str
    ranked_by: RankingFigure
    first_seed: Annotated[int, Field(ge=0, le=MAX_SEED - MAX_EPISODES)]
    config_hash: str
    timeout: schema.Positive
    machines: Annotated[list[Machine], Field(min_length=1)]
    summary: dict[str, Any]
    decisions: Decisions | None
    overrides: dict[str, Any]
    config: dict[str, Any]
    faults: dict[int, str]  # seed: reason
    episodes: dict[str, list[bool | int | Figure | None]]  # a column for each figure
    failures: list[StoredFailure] | None = None  # releases up to 0.2 did not record them
    replays: list[Replay]
    checksum: str = ""

    @pydantic.model_validator(mode="after")
    def _whole(self) -> Self:
        missing = [name for name in figure_names(outcome_type(())) if name not in self.episodes]
        missing += sorted(self.unrecorded - set(OPTIONAL_COLUMNS))
        if missing:
            raise ValueError(f"the episodes lack {missing[0]!r}")
        count = len(self.episodes["seed"])
        if not 2 <= count <= MAX_EPISODES or any(len(column) != count for column in self.episodes.values()):
            raise ValueError(f"the episodes' columns must have one length, from 2 to {MAX_EPISODES}")
        try:
            with np.errstate(divide="raise", invalid="raise"):
                _ = self.scores
        except (ArithmeticError, KeyError, TypeError):
            raise ValueError("an episode or the config holds an impossible value") from None
        return self

    @functools.cached_property
    def records(self) -> np.ndarray:
        records = from_columns(self.episodes, [failure.model_dump() for failure in self.failures or ()])
        if self.failures is None:
            records["failure_time"] = ~records["success"] * records["steps"] * self.config["control_period"]
            mark_faults(records, self.faults, self.config["control_period"])
        return records

    @property
    def unrecorded(self) -> set[str]:
        """The columns that lack values."""
        return {name for name, column in self.episodes.items() if None in column}

    @property
    def seeds(self) -> range:
        return range(self.first_seed, self.first_seed + len(self.episodes["seed"]))

    @property
    def faulty(self) -> np.ndarray:
        return np.isin(self.records["seed"], list(self.faults))

    @property
    def scores(self) -> np.ndarray:
        """Of each episode. A fault counts as unsafe."""
        return np.where(
            self.faulty, UNSAFE_SCORE, scores_from_config(self.records, self.config, self.ranked_by)
        )

    @property
    def follows(self) -> bool:
        """Whether it is scored by its error, and not by its time."""
        return self.ranked_by == "error"

    @functools.cached_property
    def setting(self) -> dict[str, Any]:
        """What must be equal for two results of a case to be compared."""
        try:
            config = self.completed_config()
        except (ConfigError, ImportError):  # its task is not installed here
            config = self.config
        return describe(self.suite, self.suite_version, self.seeds, config, self.ranked_by)

    def case(self) -> Case:
        """As this installation resolves it."""
        self._require_imported()
        return Case.build(self.track, self.env, self.overrides, self.seeds)

    def completed_config(self) -> dict[str, Any]:
        """Its config, with the defaults of any keys that later releases have added."""
        self._require_imported()
        model = import_object(lookup(self.env).task).config
        what = f"config in the result for {self.env}"
        return plain_config(schema.check(model, formats.CONFIG.upgrade(self.config, f"The {what}"), what))

    def _require_imported(self) -> None:
        """A file that was sent must not choose code to run."""
        module = self.env.rpartition(":")[0]
        if module and module not in sys.modules:
            raise ConfigError(
                f"A result's environment, {self.env}, comes from the module {module}. "
                "If you trust that code, give --suite a file that names the environment."
            )

    def sealed(self) -> "Result":
        """With the checksum of its content."""
        return self.model_copy(update={"checksum": _checksum(self.model_dump(mode="json"))})

    def inconsistencies(self) -> list[str]:
        """The signs of editing that show without flying."""
        broken_seal = [] if self.sealed().checksum == self.checksum else [BROKEN_SEAL]
        return broken_seal + self.contradictions()

    def contradictions(self) -> list[str]:
        """Those of `inconsistencies` that a new checksum would not hide."""
        checks = {
            "its config hash is not its config's": config_hash(self.env, self.config, self.seeds)
            == self.config_hash,
            "its seeds are not consecutive": self.episodes["seed"] == list(self.seeds),
            "it does not say what its episodes read": all(
                getattr(self, name) == self.records[name].any() for name in ACCESS
            ),
        }
        return [problem for problem, fine in checks.items() if not fine]


def _checksum(values: dict[str, Any]) -> str:
    return digest({key: value for key, value in values.items() if key != "checksum"})


def describe(
    suite: str, version: int, seeds: range, config: dict[str, Any], ranked_by: RankingFigure
) -> dict[str, Any]:
    # Obstacles are drawn in the order of their names, which a comparison of mappings would miss.
    named = [name for key in OBSTACLE_KEYS if isinstance(config.get(key), dict) for name in config[key]]
    return dict(zip(SUITE_KEYS, (suite, version), strict=True)) | {
        "the first seed": seeds.start,
        "the number of episodes": len(seeds),
        "config": config,
        "the order of the obstacles": named,
        "the task's ranked_by": ranked_by,
    }


def mark_faults(records: np.ndarray, seeds: Iterable[int], period: float) -> None:
    """Give the episodes of these seeds their cause. `period` is the control period, in s."""
    faulty = np.isin(records["seed"], list(seeds))
    records["failure_cause"][faulty] = FAULT
    records["failure_time"][faulty] = records["steps"][faulty] * period


def summarise_result(records: np.ndarray, faulty: np.ndarray) -> dict[str, Any]:
    """Rates are of all episodes. The other figures leave out those that a fault cut short.

    A fault counts as unsafe, since the drone is left without a command.
    """
    summary = summarise(records)
    if faulty.any():
        whole = summarise(records[~faulty]) if not faulty.all() else {}
        rates = ("episodes", *ACCESS, *(f"{flag}_rate{end}" for flag in FLAGS for end in ("", "_ci")))
        summary = {key: value if key in rates else whole.get(key) for key, value in summary.items()}
    summary |= summarise_rate("unsafe", unsafe(records) | faulty)
    return (
        summary
        | summarise_rate("failure", task_failures(records) & ~faulty)
        | summarise_rate("fault", faulty)
    )


def write_result(path: Path, result: Result) -> None:
    """A line for each key. The file is on the disk, whole, before it gets its name."""
    lines = (
        f"{json.dumps(key)}: {json.dumps(value, separators=(',', ':'), allow_nan=False)}"
        for key, value in result.sealed().model_dump(mode="json").items()
    )
    try:
        with atomic_path(path) as draft, draft.open("w", encoding="utf-8") as file:
            file.write("{\n" + ",\n".join(lines) + "\n}\n")
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise OSError(
            f"Cannot write {path}: {error.strerror}. Finished cases are kept, and the same command continues."
        ) from None


def read_json(path: Path, kind: str, what: str) -> dict[str, Any]:
    """A JSON file whose `format` is `kind`."""
    text = read_text(path, MAX_BYTES)
    try:
        values = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"{path} is truncated, or is not {what}: {error}.") from None
    if not isinstance(values, dict) or values.get("format") != kind:
        raise ConfigError(f"{path} is not {what}.")
    return values


def read_result(path: Path, edited_ok: bool = False) -> Result:
    """A result file of any release, in today's form. One that was edited is refused, unless `edited_ok`."""
    stored = read_json(path, FORMAT, "a result file of `mavp leaderboard`")
    try:
        intact = stored.get("checksum") == _checksum(stored)
        result = schema.check(Result, formats.RESULT.upgrade(stored, str(path)), f"result file {path}")
        # A checksum takes longer than all the rest, so a new one is made only if reading has changed the content.
        if intact and result.model_dump(mode="json") != stored:
            result = result.sealed()
        problems = result.contradictions() if intact else result.inconsistencies()
    except (RecursionError, ValueError) as error:
        raise ConfigError(
            error if isinstance(error, ConfigError) else f"{path} is damaged: {error!s:.200}"
        ) from None
    if problems and not edited_ok:
        raise ConfigError(f"{path} was edited or damaged: {problems[0]}.")
    return result


def result_paths(places: Iterable[Path]) -> Iterator[Path]:
    """Files as they are, and the results in folders. Hidden files are drafts that a killed run left."""
    for place in places:
        if not place.is_dir():
            yield place
        elif found := [path for path in sorted(place.rglob("[!.]*.json")) if path.name != REPORT_FILE]:
            yield from found
        else:
            raise ConfigError(f"{place} holds no result files. Make some with `mavp leaderboard`.")
