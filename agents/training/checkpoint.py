"""Checkpoints: arrays in an .npz file, and the tree that holds them as JSON. Nothing is pickled."""

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from mavp_gym import formats
from mavp_gym.errors import ConfigError
from mavp_gym.formats.files import atomic_path


def save_checkpoint(path: Path, state: Mapping[str, Any]) -> None:
    arrays: dict[str, Any] = {}

    def pack(value: Any) -> Any:
        if isinstance(value, torch.Tensor | np.ndarray):
            name = f"array{len(arrays)}"
            arrays[name] = value.detach().cpu().numpy() if isinstance(value, torch.Tensor) else value
            return {"array": name}
        if isinstance(value, Mapping):  # as pairs, since an optimiser's keys are numbers
            return {"pairs": [[key, pack(item)] for key, item in value.items()]}
        return [pack(item) for item in value] if isinstance(value, list | tuple) else value

    tree = json.dumps({"format_version": formats.CHECKPOINT.version, "state": pack(state)})
    with atomic_path(path) as draft:
        np.savez(draft, tree=np.frombuffer(tree.encode(), np.uint8), **arrays)


def load_checkpoint(path: Path) -> dict[str, Any]:
    """The state that was saved, with every array as a tensor."""

    def unpack(value: Any) -> Any:
        if isinstance(value, dict):
            if "array" in value:
                return torch.from_numpy(arrays[value["array"]])
            return {key: unpack(item) for key, item in value["pairs"]}
        return [unpack(item) for item in value] if isinstance(value, list) else value

    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
            tree = json.loads(arrays["tree"].tobytes())
            version = formats.CHECKPOINT.stated_version(tree, str(path))
            stored = {"format_version": version, **unpack(tree["state"])}
    except ConfigError:
        raise
    except (
        zipfile.BadZipFile,
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        EOFError,
        RuntimeError,
    ) as error:
        raise ConfigError(
            f"The checkpoint {path} is damaged or truncated ({error}). Restore it, or start a new run."
        ) from None
    return formats.CHECKPOINT.upgrade(stored, str(path))
