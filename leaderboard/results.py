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

from mavp_gym import schema
from mavp_gym.errors import ConfigError
from mavp_gym.evaluation.records import ACCESS, ADDED, FLAGS, from_columns, outcome_type, unsafe
from mavp_gym.evaluation.score import UNSAFE_SCORE, scores_from_config
from mavp_gym.evaluation.summary import summarise, summarise_rate, task_failures
from mavp_gym.files import atomic_path, read_text
from mavp_gym.leaderboard.earlier_kinds import earlier_kind
from mavp_gym.leaderboard.entries import MAX_NAME
from mavp_gym.leaderboard.machine import Machine
from mavp_gym.leaderboard.replay import Replay
from mavp_gym.leaderboard.suite import MAX_EPISODES, Case, Label, config_hash, digest, plain_config
from mavp_gym.policy import PolicyKind
from mavp_gym.registry import env_ids, import_object, lookup
from mavp_gym.seeds import MAX_SEED
from mavp_gym.tasks.base import RankingFigure, ranks_by_error

FORMAT, FORMAT_VERSION = "mavp-gym result", 1
MAX_BYTES = 2**26
REPORT_FILE = "summary.json"  # a report's, which may lie among results
SUITE_KEYS = ("the suite", "the suite's version")
Figure = Annotated[float, Field(ge=-1e15, le=1e15)]


class Decisions(schema.Section):
    """Of decisions made one observation at a time."""

    count: int
    decision_ms_median: schema.NonNegative
    decision_ms_mean: schema.NonNegative
    decision_ms_p99: schema.NonNegative
    missed_deadline_rate: schema.NonNegative


class Result(schema.Section):
    format: Literal["mavp-gym result"]
    format_version: int
    entry: Annotated[str, Field(min_length=1, max_length=MAX_NAME)]
    run: Annotated[int, Field(ge=0)]
    policy: str
    kind: PolicyKind | None = None  # None if the policy declares none; see `known_kind`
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
    ranked_by: RankingFigure | None = None  # if the task declares it; 0.1.0 did not write it
    first_seed: Annotated[int, Field(ge=0, le=MAX_SEED - MAX_EPISODES)]
    config_hash: str
    timeout: schema.Positive
    machines: Annotated[list[Machine], Field(min_length=1)]
    summary: dict[str, Any]
    decisions: Decisions | None
    overrides: dict[str, Any]
    config: dict[str, Any]
    faults: dict[int, str]  # seed: reason
    episodes: dict[str, list[bool | int | Figure]]  # a column for each figure
    replays: list[Replay]
    checksum: str = ""

    @pydantic.model_validator(mode="after")
    def _whole(self) -> Self:
        optional = ADDED if self.predates_conduct else {}
        if missing := [
            name for name in outcome_type(()).names or () if name not in {**optional, **self.episodes}
        ]:
            raise ValueError(f"the episodes lack {missing[0]!r}")
        count = len(self.episodes["seed"])
        if not 2 <= count <= MAX_EPISODES or any(len(column) != count for column in self.episodes.values()):
            raise ValueError(f"the episodes' columns must have one length, from 2 to {MAX_EPISODES}")
        try:
            with np.errstate(divide="raise", invalid="raise"):
                _ = self.scores, self.known_kind
        except (ArithmeticError, KeyError, TypeError):
            raise ValueError("an episode or the config holds an impossible value") from None
        return self

    @functools.cached_property
    def records(self) -> np.ndarray:
        return from_columns(self.episodes)

    @property
    def predates_conduct(self) -> bool:
        """Whether it was written before the columns of `ADDED`, and the figures made from them, existed."""
        return not ADDED.keys() & self.episodes.keys()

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
    def known_kind(self) -> PolicyKind | None:
        """The kind that the file records or, if it is older than that key, the one that follows from its policy."""
        if "kind" in self.model_fields_set:
            return self.kind
        release = self.machines[0].packages.get("mavp-gym", "")
        return earlier_kind(self.policy, self.env, release, self.expert_hash is not None)

    @property
    def follows(self) -> bool:
        """Whether it is scored by its error, and not by its time."""
        return ranks_by_error(self.ranked_by, self.config["reward"]["tracking"])

    @functools.cached_property
    def setting(self) -> dict[str, Any]:
        """What must be equal for two results of a case to be compared."""
        try:
            config = self.completed_config()
        except (ConfigError, ImportError):  # its task is not installed here
            config = self.config
        return describe(self.suite, self.suite_version, self.seeds, config)

    def case(self) -> Case:
        """As this installation resolves it."""
        self._require_imported()
        return Case.build(self.track, self.env, self.overrides, self.seeds)

    def completed_config(self) -> dict[str, Any]:
        """Its config, with the defaults of any keys that later releases have added."""
        self._require_imported()
        model = import_object(lookup(self.env).task).config
        return plain_config(schema.check(model, self.config, f"config in the result for {self.env}"))

    def _require_imported(self) -> None:
        """A file that was sent must not choose code to run."""
        module = self.env.rpartition(":")[0]
        if module and module not in sys.modules:
            raise ConfigError(
                f"A result's environment, {self.env}, comes from the module {module}. "
                "If you trust that code, give --suite a file that names the environment."
            )

    def sealed(self) -> "Result":
        """Keys that the file was written without stay out of the checksum."""
        content = self.model_dump(mode="json", exclude={"checksum"}, exclude_unset=True)
        return self.model_copy(update={"checksum": digest(content)})

    def inconsistencies(self) -> list[str]:
        """The signs of editing that show without flying."""
        checks = {
            "its checksum does not match its content": self.sealed().checksum == self.checksum,
            "its config hash is not its config's": config_hash(self.env, self.config, self.seeds)
            == self.config_hash,
            "it is ranked by another figure than its task": self.env not in env_ids()
            or self.ranked_by in (None, import_object(lookup(self.env).task).ranked_by),
            "its seeds are not consecutive": self.episodes["seed"] == list(self.seeds),
            "it does not say what its episodes read": all(
                getattr(self, name) == self.records[name].any() for name in ACCESS
            ),
        }
        return [problem for problem, fine in checks.items() if not fine]


def describe(suite: str, version: int, seeds: range, config: dict[str, Any]) -> dict[str, Any]:
    head = dict(zip(SUITE_KEYS, (suite, version), strict=True))
    return head | {"the first seed": seeds.start, "the number of episodes": len(seeds), "config": config}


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
        for key, value in result.sealed().model_dump(mode="json", exclude_unset=True).items()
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


def read_versioned(path: Path, kind: str, known: int, what: str) -> dict[str, Any]:
    """A JSON file whose `format` is `kind`, in the `known` version."""
    text = read_text(path, MAX_BYTES)
    try:
        values = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"{path} is truncated, or is not {what}: {error}.") from None
    if not isinstance(values, dict) or values.get("format") != kind:
        raise ConfigError(f"{path} is not {what}.")
    if (version := values.get("format_version")) != known:
        raise ConfigError(
            f"{path} has format version {version!r:.20}, and this mavp-gym reads {known}. "
            "A newer format needs a newer mavp-gym."
        )
    return values


def read_result(path: Path, edited_ok: bool = False) -> Result:
    values = read_versioned(path, FORMAT, FORMAT_VERSION, "a result file of `mavp leaderboard`")
    try:
        result = schema.check(Result, values, f"result file {path}")
        problems = result.inconsistencies()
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
