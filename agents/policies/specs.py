"""What the name of a policy stands for. Nothing is imported, read or run."""

import dataclasses
import difflib
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, Literal, cast

from mavp_gym.errors import ConfigError
from mavp_gym.formats.files import user_path

BEST = "best.onnx"  # a training run's policy
SHIELDED = "shielded:"
FACTORY = re.compile(r"[^\W\d]\w*(\.[^\W\d]\w*)*:[^\W\d]\w*")
PICKLES = (".zip", ".pt", ".pth", ".pkl")  # as Stable-Baselines3 and torch save models
HOW_TO_ENTER_A_MODEL = (
    "A Stable-Baselines3 or torch model can run code when it is opened, so load it yourself and save it as ONNX: "
    'with mavp_gym.agents.save_onnx(model, "policy.onnx", env) for Stable-Baselines3, or with torch.onnx.export. '
    "Or return it from `def make(env)` in my_entry.py, set PYTHONPATH=. and give --policy my_entry:make. "
    "docs/policies.md shows both ways."
)
SHIPPED = ("pretrained", "hybrid")  # the names that stand for a shipped file in each environment
Form = Literal["expert", "pretrained", "hybrid", "onnx", "factory"]


@dataclasses.dataclass(frozen=True)
class Spec:
    form: Form
    target: str  # the expert's name; the id after a shipped name, if any; the file; or module:factory
    settings: Any = None  # the expert's: a preset, a file, or what a file held
    shielded: bool = False


def split_shield(spec: str) -> tuple[bool, str]:
    """Whether the policy is behind the safety filter, and the rest of its spec."""
    head, _, rest = spec.strip().partition(":")
    if f"{head.lower()}:" != SHIELDED:
        return False, spec
    if not rest.strip():
        raise ConfigError("shielded needs a policy to guard, as in shielded:pretrained.")
    return True, split_shield(rest)[1]


def parse_spec(spec: str, experts: Collection[str], shipped: Collection[str] = SHIPPED) -> Spec:
    """`load_policy` lists the forms. `experts` and `shipped` are the names that are on offer."""
    shielded, spec = split_shield(spec)
    head, _, rest = spec.strip().partition(":")
    name = head.lower()
    path = user_path(spec)
    if name in experts:
        return Spec("expert", name, rest or None, shielded)
    if name in SHIPPED:
        return Spec(cast(Form, name), rest, None, shielded)
    if name and (path.suffix.lower() == ".onnx" or path.exists()):
        return Spec("onnx", str(policy_file(path)), None, shielded)
    if FACTORY.fullmatch(spec.strip()):
        return Spec("factory", spec.strip(), None, shielded)
    if path.suffix.lower() in PICKLES or (name and Path(f"{path}.zip").is_file()):  # SB3 adds the suffix
        raise _not_onnx(path)
    known = [*experts, *shipped]
    close = difflib.get_close_matches(name, known, n=1)
    hint = f"Did you mean {close[0]}? " if close else ""
    raise ConfigError(
        f"There is no policy {spec!r} here. {hint}"
        f"Give one of {', '.join(known)}, a .onnx file, a run folder, module:factory or shielded:POLICY."
    )


def policy_file(path: Path) -> Path:
    """The file itself, or a training run's best."""
    if not path.is_dir():
        if path.suffix.lower() in PICKLES:
            raise _not_onnx(path)
        return path
    if (path / BEST).is_file():
        return path / BEST
    if run := min(path.glob(f"seed-*/{BEST}"), default=None):
        raise ConfigError(
            f"{path} holds a run for each training seed. Give one of them, such as {run.parent}."
        )
    hint = f" {HOW_TO_ENTER_A_MODEL}" if any(path.glob("*.zip")) else ""
    raise ConfigError(f"{path} holds no {BEST}, so it is not a training run that has made a policy.{hint}")


def _not_onnx(path: Path) -> ConfigError:
    return ConfigError(f"{path} is not an ONNX file. {HOW_TO_ENTER_A_MODEL}")
