"""Demonstrations as Minari data sets."""

import json
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from mavp_gym import __version__, formats
from mavp_gym.agents.extras import require_training
from mavp_gym.agents.policies.agent import Agent
from mavp_gym.agents.policies.interface import Interface
from mavp_gym.agents.policies.policy_file import METADATA_KEY
from mavp_gym.envs.common import BaseEnv
from mavp_gym.errors import ConfigError
from mavp_gym.evaluation.episodes import fly_episode
from mavp_gym.evaluation.records import UNSAFE
from mavp_gym.formats import schema
from mavp_gym.formats.files import read_text
from mavp_gym.formats.outputs import claim_folder, draft_of
from mavp_gym.jobs.warning_log import record_warnings, recorded_warnings
from mavp_gym.policy import Policy, PolicyWrapper, checked_answer
from mavp_gym.registry import bare_id
from mavp_gym.sim.simulator import as_numbers, info_columns

DATASET_ID = re.compile(r"([-\w]{2,}/)*[-\w]+-v\d+", re.ASCII)
KEPT_INFO = ("is_success", *UNSAFE, "clearance", "cost")
HDF5_OVERHEAD = 2**18  # bytes: several times what an episode's indexes and partly filled chunks take
EPISODES_PER_WRITE = 20  # Minari opens its file and rewrites its metadata for each write
MAX_STEPS = 2 * 10**6  # that are loaded for training


class Provenance(schema.Document):
    """Our entry in a data set's metadata."""

    format_version: int = formats.DATASET.version
    env: str
    interface: Interface
    policy: str
    version: str
    warnings: list[str] = []


@dataclass(frozen=True)
class Demonstrations:
    observations: np.ndarray
    actions: np.ndarray

    def of_each(self, agent: Agent) -> "Demonstrations":
        """All steps of a team's first drone, then those of the next, and so on. So its episodes stay in one piece."""

        def by_drone(rows: np.ndarray) -> np.ndarray:
            return rows.reshape(-1, agent.count, rows.shape[1]).swapaxes(0, 1).reshape(rows.shape)

        observations = agent.split_observations(self.observations)
        return Demonstrations(by_drone(observations), by_drone(agent.split_actions(self.actions)))


def failed_rows(policy: Any, count: int) -> np.ndarray:
    """For each row, whether the policy says that its last action is unfit to learn from."""
    return np.broadcast_to(getattr(policy, "failed", False), count)


def dataset_root() -> Path:
    """Where Minari looks for data sets."""
    return Path(os.environ.get("MINARI_DATASETS_PATH") or Path.home() / ".minari" / "datasets")


def store(
    env: BaseEnv,
    episodes: Iterator[Any],
    path: Path,
    dataset_id: str,
    name: str,
    overwrite: bool = False,
    progress: Callable[[int], Any] | None = None,
) -> dict[str, Any]:
    """Write Minari's episodes to the folder `path`, once all are there."""
    require_training("minari", "h5py")
    if not DATASET_ID.fullmatch(dataset_id):
        raise ConfigError(f"{dataset_id!r} is not a Minari id, such as mavp/humans/nmpc-v0.")
    count = 0
    steps = 0
    successes = 0
    failures = 0
    with claim_folder(path, overwrite=overwrite), draft_of(path) as draft, record_warnings():
        if (path / "data").exists() and not (path / "data" / "metadata.json").is_file():
            raise FileExistsError(f"{path / 'data'} is not a data set, so it will not be overwritten.")
        storage = _new_storage(draft.resolve() / "data", env, dataset_id, name)
        waiting = list[Any]()
        for episode in episodes:
            waiting.append(episode)
            if len(waiting) == EPISODES_PER_WRITE:
                _append(storage, waiting)
                waiting.clear()
            count += 1
            steps += len(episode.rewards)
            successes += int(episode.infos["is_success"][-1])
            failures += int(episode.infos["expert_failed"].sum())
            if progress:
                progress(1)
        _append(storage, waiting)
        warned = recorded_warnings()
        interface = Interface.of(env)
        ours = Provenance(
            env=env.env_id, interface=interface, policy=name, version=__version__, warnings=warned
        )
        storage.update_metadata({METADATA_KEY: ours.model_dump()})
    _create_namespace(path, dataset_id)
    return {
        "dataset_id": dataset_id,
        "path": str(path),
        "env": env.env_id,
        "episodes": count,
        "steps": steps,
        "success_rate": successes / count,
        "failed_solves": failures,
        "warnings": warned,
    }


def _append(storage: Any, episodes: Sequence[Any]) -> None:
    """HDF5 can crash the process when a write fails. So a full disk or quota must show first, in a plain write."""
    file = storage.data_path / "main_data.hdf5"
    size = file.stat().st_size
    with file.open("ab") as stream:
        for episode in episodes:
            arrays = [episode.observations, episode.actions, episode.rewards, *episode.infos.values()]
            stream.write(bytes(2 * sum(array.nbytes for array in arrays) + HDF5_OVERHEAD))
    os.truncate(file, size)
    storage.update_episodes(episodes)


def _create_namespace(path: Path, dataset_id: str) -> None:
    """Minari lists only the namespaces that it has marked. A data set outside its folder belongs to none."""
    from minari.namespace import create_namespace, list_local_namespaces

    namespace = dataset_id.rpartition("/")[0]
    in_place = path.resolve() == (dataset_root() / dataset_id).resolve()
    if namespace and in_place and str(Path(namespace)) not in list_local_namespaces():
        create_namespace(namespace)


def _new_storage(path: Path, env: BaseEnv, dataset_id: str, name: str) -> Any:
    import minari
    from minari.dataset.minari_storage import MinariStorage

    config = env.config.model_dump(mode="json", serialize_as_any=True)
    spec = EnvSpec(
        env.env_id, "mavp_gym.envs.single:MAVPEnv", kwargs={"env_id": env.env_id, "config": config}
    )
    storage = MinariStorage.new(path, env.simulator.observation_space, env.simulator.action_space, spec)
    storage.update_metadata(
        {
            "dataset_id": dataset_id,
            "minari_version": minari.__version__,
            "algorithm_name": name,
            "description": f"{env.env_id} flown by {name}.",
        }
    )
    return storage


class _Float32Actions(PolicyWrapper):
    """Actions are flown as they are stored, so that a replay is exact."""

    def predict(self, *arguments: Any, **keywords: Any) -> tuple[np.ndarray, Any]:
        action, state = checked_answer(super().predict(*arguments, **keywords))
        return as_numbers(action, "The action").astype(np.float32), state


def fly_demonstrations(env: BaseEnv, policy: Policy, seeds: Sequence[int]) -> Iterator[Any]:
    """Minari's episodes. As in its own, `infos` begins with that of the reset."""
    from minari.data_collector import EpisodeBuffer

    simulator = env.simulator.sibling(1)
    policy = _Float32Actions(policy)
    observations: list[np.ndarray] = []
    outcomes: list[np.ndarray] = []
    failed: list[bool] = []

    def note(observation: np.ndarray, outcome: np.ndarray) -> None:
        if observations:
            failed.append(failed_rows(policy, 1)[0])
        observations.append(observation.copy())  # the policy may change what it is given
        outcomes.append(outcome)

    for seed in seeds:
        observations.clear()
        outcomes.clear()
        failed.clear()
        actions = fly_episode(env, simulator, policy, seed, callback=note).checked().actions
        steps = np.concatenate(outcomes)
        infos = {key: column for key, column in info_columns(steps).items() if key in KEPT_INFO}
        infos["expert_failed"] = np.array([*failed, False])  # of the action chosen from this observation
        fields: dict[str, Any] = {
            "observations": np.vstack(observations),
            "actions": np.clip(actions, -1, 1).astype(np.float32),
            "rewards": steps["reward"][1:],
            "terminations": steps["terminated"][1:],
            "truncations": steps["truncated"][1:],
        }
        yield EpisodeBuffer(seed=seed, infos=infos, **fields)


def load_demonstrations(source: str, env: BaseEnv) -> Demonstrations:
    """The steps of a data set, given as a folder or a local Minari id, without those of failed solves."""
    require_training("minari", "h5py")
    import minari

    data = _find(source)
    _check_metadata(data, source, env)
    observations = []
    actions = []
    try:
        for episode in minari.MinariDataset(data).iterate_episodes():
            count = len(episode.actions)
            fit = ~np.asarray((episode.infos or {}).get("expert_failed", np.zeros(count)), bool)[:count]
            observations.append(episode.observations[:count][fit])
            actions.append(episode.actions[fit])
        found = Demonstrations(
            np.vstack(observations, dtype=np.float32), np.vstack(actions, dtype=np.float32)
        )
    except (OSError, KeyError, ValueError, IndexError, TypeError, AssertionError, RuntimeError) as error:
        raise ConfigError(f"The data set {source} is damaged or empty: {error}") from None
    widths = found.observations.shape[1], found.actions.shape[1]
    if widths != (env.layout.size, len(env.task.vehicle.actions)):
        raise ConfigError(f"The data set {source} is damaged: its arrays do not match its metadata.")
    if not (np.isfinite(found.observations).all() and np.isfinite(found.actions).all()):
        raise ConfigError(f"The data set {source} holds NaN or infinity.")
    if not len(found.actions):
        raise ConfigError(f"The data set {source} has no step on which its expert succeeded.")
    return found


def _find(source: str) -> Path:
    given = Path(source).expanduser()
    for folder in (given / "data", given, dataset_root() / source / "data"):
        if (folder / "metadata.json").is_file():
            return folder.resolve()
    raise ConfigError(
        f"There is no data set {source}, as a folder or in {dataset_root()}. Make one with `mavp collect`."
    )


def _check_metadata(data: Path, source: str, env: BaseEnv) -> None:
    try:
        metadata = json.loads(read_text(data / "metadata.json", 2**24))
        # Without the spaces, Minari would import and call whatever entry point the file names.
        complete = all(isinstance(metadata[key], str) for key in ("observation_space", "action_space"))
        steps = int(metadata["total_steps"])
        ours = metadata.get(METADATA_KEY)
        complete &= isinstance(ours, dict | None)
        made_for = json.loads(metadata["env_spec"])["id"]
    except (ValueError, KeyError, TypeError, RecursionError):
        complete = False
    if not complete:
        raise ConfigError(f"The data set {source} has damaged metadata, or does not name its environment.")
    if bare_id(str(made_for)) != bare_id(env.env_id):
        raise ConfigError(f"The data set {source} was collected in {made_for}, and not in {env.env_id}.")
    if ours is not None:  # Minari's own collector and `combine_datasets` leave it out
        ours = formats.DATASET.upgrade(ours, f"The data set {source}")
        provenance = schema.check(Provenance, ours, f"metadata of the data set {source}")
        if difference := provenance.interface.difference(Interface.of(env)):
            raise ConfigError(f"The data set {source} does not fit {env.env_id}: {difference}.")
    if steps > MAX_STEPS:
        raise ConfigError(f"The data set {source} has {steps} steps, more than the limit of {MAX_STEPS}.")
