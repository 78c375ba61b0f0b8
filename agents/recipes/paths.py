"""The files that a recipe names. Their paths are made absolute, so that a run resumes from anywhere.

The values have not been checked yet, so whatever has the wrong type is left for the check to report.
"""

from pathlib import Path
from typing import Any

from mavp_gym.agents.policies.specs import BEST
from mavp_gym.formats.files import user_path


def resolve_init(values: dict[str, Any], folder: Path) -> None:
    """A policy beside the recipe comes before one in the working directory. A run's own best is not its start."""
    init = values.get("init")
    if not isinstance(init, str) or init in ("", BEST):
        return
    if (folder / init).exists() and not folder.samefile(Path.cwd()):
        values["init"] = str((folder / init).resolve())


def resolve_data(values: dict[str, Any], folder: Path) -> None:
    """For the data set and the recorded crowds that are in `folder`."""
    dataset = _child(values.get("bc"), "dataset", str)
    if dataset is not None and (path := folder / Path(dataset).expanduser()).is_dir():
        values["bc"]["dataset"] = str(path.resolve())
    for scene in _child(values.get("training"), "scenes", list) or []:
        tracks = _child(_child(scene, "procedural", dict), "tracks", list) or []
        for index, name in enumerate(tracks):
            path = folder / user_path(str(name))
            if path.is_file():
                tracks[index] = str(path.resolve())


def _child(section: Any, key: str, kind: type) -> Any:
    """The value of a section's key if it is of this type, or else None."""
    if isinstance(section, dict) and isinstance(section.get(key), kind):
        return section[key]
    return None
