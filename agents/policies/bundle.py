"""A policy with the files that it is made of, so that it can be hashed and sent to another machine."""

import dataclasses
import functools
import hashlib
import json
import os
import site
import sys
from collections.abc import Collection, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mavp_gym import __version__
from mavp_gym.agents.policies.loading import load_seeded, pretrained_path
from mavp_gym.agents.policies.policy_file import MAX_BYTES
from mavp_gym.agents.policies.specs import BEST, SHIPPED, Form, Spec, parse_spec
from mavp_gym.compiled.cache import cache_folder
from mavp_gym.envs.unwrapping import AnyEnv
from mavp_gym.errors import ConfigError
from mavp_gym.experts import registry
from mavp_gym.experts.safety.safety_filter import Shielded
from mavp_gym.formats import schema
from mavp_gym.formats.files import atomic_path, user_path
from mavp_gym.policy import Policy
from mavp_gym.registry import import_module


@dataclasses.dataclass(frozen=True)
class PolicyBundle:
    spec: str  # as the user gave it
    form: Form
    target: str = ""  # the expert's name, the policy file's path, or module:factory
    settings: Any = None  # the expert's: a preset's name, or what a file held
    files: dict[str, bytes] = dataclasses.field(default_factory=dict, repr=False)
    installed: bool = False  # the factory's package is, so other machines must have it too
    shielded: bool = False

    def for_env(self, env_id: str) -> "PolicyBundle":
        """With the file that `pretrained` or `hybrid` stands for there."""
        if self.form not in SHIPPED:
            return self
        path = pretrained_path(env_id, self.form)
        return dataclasses.replace(self, form="onnx", target=str(path), files=_read({BEST: path}))

    def digest(self, release: str | None = None) -> str:
        """SHA-256. For a plain policy file it is the file's own. It leaves out what `expert_digest` covers.

        An expert's includes the package's version, which is `release` or else the installed one.
        """
        files = {name: hashlib.sha256(data).hexdigest() for name, data in self.files.items()}
        if self.form == "onnx" and not self.shielded:
            return files[BEST]
        version = (release or __version__) if self.form == "expert" or self.shielded else None
        name = "" if self.form == "onnx" else self.target  # a file is the same wherever it lies
        parts = [name, self.settings, files, self.shielded, version]
        return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()

    def expert_digest(self, task: str) -> str | None:
        """SHA-256 of the experts' source and tuned settings, for an expert or a policy behind the safety filter.

        It is apart from `digest`, since a result of other source is genuine if its episodes still fly alike.
        """
        if self.form == "expert":
            return _expert_digest(registry.expert_module(task, self.target))
        return _expert_digest(Shielded.__module__) if self.shielded else None

    def unpack(self) -> None:
        """On another machine: write the files into a folder, and make that the working one and importable."""
        if not self.files:
            return
        folder = cache_folder() / "bundles" / self.digest()
        folder.mkdir(parents=True, exist_ok=True)
        for name, data in self.files.items():
            if not (folder / name).is_file():
                with atomic_path(folder / name) as draft:
                    draft.write_bytes(data)
        os.chdir(folder)
        if not self.installed and str(folder) not in sys.path:
            sys.path.insert(0, str(folder))

    def load(self, env: AnyEnv, solver: str = "realtime") -> Policy:
        spec = Spec(self.form, self.target, self.settings, self.shielded)
        return load_seeded(spec, env, solver, self.files.get(BEST))


@functools.cache
def _expert_digest(module: str) -> str:
    code = Path(registry.__file__).parent
    settings = schema.shipped("experts")
    paths = {path.relative_to(code).as_posix(): path for path in code.rglob("*.py")}
    paths |= {path.name: path for path in settings.glob("*.yaml")}
    own = None if module.startswith("mavp_gym.") else getattr(import_module(module), "__file__", None)
    if own and Path(own).is_file():  # a registered expert's
        paths[module] = Path(own)
    files = sorted((name, data.replace(b"\r\n", b"\n")) for name, data in _read(paths).items())
    return hashlib.sha256(repr(files).encode()).hexdigest()


def pack(
    spec: str, experts: Collection[str], attachments: Sequence[Path] = (), shipped: Collection[str] = SHIPPED
) -> PolicyBundle:
    """The bundle for a spec, with the names of `parse_spec`. Nothing is imported or run."""
    parsed = parse_spec(spec, experts, shipped)
    if parsed.form == "expert":
        settings = parsed.settings
        if settings and (Path(settings).suffix or Path(settings).is_file()):
            settings = schema.load(settings, "experts")
        bundle = PolicyBundle(spec, "expert", parsed.target, settings)
    elif parsed.form == "factory":
        bundle = _pack_factory(parsed.target, attachments)
    elif parsed.form == "onnx":
        bundle = PolicyBundle(spec, "onnx", parsed.target, files=_read({BEST: Path(parsed.target)}))
    else:
        bundle = PolicyBundle(spec, parsed.form)
        if parsed.target:
            bundle = bundle.for_env(parsed.target)
    return dataclasses.replace(bundle, spec=spec, shielded=parsed.shielded)


def _pack_factory(spec: str, attachments: Sequence[Path]) -> PolicyBundle:
    """The Python files of its top-level module or package, and the attachments."""
    top = spec.partition(":")[0].partition(".")[0]
    found = find_spec(top)
    if found is None:
        raise ConfigError(f"Cannot import {top}. Install it, or add its folder to PYTHONPATH.")
    locations = list(found.submodule_search_locations or [found.origin or top])
    place = Path(locations[0]).absolute()
    root = place.parent
    sources = _files_in(place, "*.py") if place.exists() else []  # a built-in module has no file
    paths = {path.relative_to(root).as_posix(): path for path in sources}
    for given in attachments:
        path = Path(os.path.normpath(user_path(given).absolute()))
        base = next(base for base in (root, Path.cwd(), path.parent) if path.is_relative_to(base))
        for file in _files_in(path, "*"):
            paths[file.relative_to(base).as_posix()] = file
    installed = top == "mavp_gym" or str(root) in (*site.getsitepackages(), site.getusersitepackages())
    return PolicyBundle(spec, "factory", spec, files=_read(paths), installed=installed)


def _files_in(path: Path, pattern: str) -> list[Path]:
    """Those of a folder that match, or else the path itself."""
    if not path.is_dir():
        return [path]
    return sorted(each for each in path.rglob(pattern) if each.is_file())


def _read(paths: dict[str, Path]) -> dict[str, bytes]:
    files = {}
    total = 0
    for name, path in paths.items():
        try:
            total += path.stat().st_size
            if total > MAX_BYTES:
                raise ConfigError(f"{path} takes the policy past the limit of {MAX_BYTES >> 20} MiB.")
            data = path.read_bytes()
        except OSError as error:
            raise ConfigError(f"Cannot read the policy's file {path}: {error.strerror}.") from None
        # So that a checkout on Windows has the same hash.
        files[name] = data.replace(b"\r\n", b"\n") if name.endswith(".py") else data
    return files
