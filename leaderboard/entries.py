"""From the policies on a command line to named entries."""

import dataclasses
import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

from mavp_gym.agents.policies.bundle import PolicyBundle, pack
from mavp_gym.agents.policies.loading import shipped_names
from mavp_gym.agents.policies.specs import BEST, SHIELDED, split_shield
from mavp_gym.errors import ConfigError
from mavp_gym.experts.registry import expert_names
from mavp_gym.formats.files import user_path
from mavp_gym.leaderboard.suite import Case

MAX_NAME = 100


@dataclasses.dataclass(frozen=True)
class Entry:
    """Entries that share a name are the runs of one method, such as its training seeds."""

    name: str
    run: int
    bundle: PolicyBundle

    def result_path(self, folder: Path, case: Case) -> Path:
        return folder / distinct_slug(self.name) / f"{case.track}.{_slug(case.env)}.{self.run}.json"

    def saved_tracks(self, folder: Path, env: str) -> list[Path]:
        """The result files of this run in one environment, on any track."""
        return sorted((folder / distinct_slug(self.name)).glob(f"[!.]*.{_slug(env)}.{self.run}.json"))

    def saved_runs(self, folder: Path, case: Case) -> list[Path]:
        """The result files of every run of this name."""
        path = self.result_path(folder, case)
        start = path.name.removesuffix(f"{self.run}.json")
        return [
            each for each in path.parent.glob(f"{start}*.json") if each.stem.removeprefix(start).isdigit()
        ]


def distinct_slug(name: str) -> str:
    """Safe on any file system, and distinct for names that differ only in what is not."""
    slug = _slug(name)
    return slug if slug == name else f"{slug}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def _slug(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:40] or "entry"


def make_entries(
    specs: Sequence[str], names: Sequence[str], cases: Sequence[Case], attachments: Sequence[Path] = ()
) -> list[Entry]:
    """`names` go to the first specs, in order. A folder of `seed-*` runs stands for all of them."""
    if len(names) > len(specs):
        raise ConfigError(f"There are {len(names)} names for {len(specs)} policies.")
    experts = dict.fromkeys(name for case in cases for name in expert_names(case.task))
    shipped = shipped_names(case.env for case in cases)
    short = [_short_name(spec) for spec in specs]
    unnamed = [spec if short.count(name) > 1 else name for spec, name in zip(specs, short, strict=True)]
    grouped: dict[str, dict[str, PolicyBundle]] = {}
    for spec, name in zip(specs, [*names, *unnamed[len(names) :]], strict=True):
        bundles = [pack(each, experts, attachments, shipped) for each in _runs(spec)]
        if not name.strip() or len(name) > MAX_NAME or not name.isprintable():
            raise ConfigError(
                f"A name is 1 to {MAX_NAME} printable characters, not {name!r:.120}. Pass --name."
            )
        grouped.setdefault(name, {}).update({bundle.digest(): bundle for bundle in bundles})
    return [
        Entry(name, run, bundle)
        for name, bundles in grouped.items()
        # By spec, so that the order on the command line does not matter.
        for run, bundle in enumerate(sorted(bundles.values(), key=lambda bundle: bundle.spec))
    ]


def _runs(spec: str) -> list[str]:
    shielded, inner = split_shield(spec)
    found = user_path(inner).glob(f"seed-*/{BEST}")
    return [f"{SHIELDED * shielded}{path.parent}" for path in found] or [spec]


def _short_name(spec: str) -> str:
    shielded, inner = split_shield(spec)
    name = inner.strip()
    path = user_path(inner).resolve()
    if path.exists():
        name = path.name if path.is_dir() else path.parent.name if path.name == BEST else path.stem
    return SHIELDED * shielded + name
