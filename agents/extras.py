"""Naming the extra that a missing package comes with."""

from importlib.util import find_spec

from mavp_gym.errors import needs_extra


def require_training(*modules: str) -> None:
    """They are only looked for, since importing torch takes seconds."""
    for module in modules:
        with needs_extra("train", module):
            if find_spec(module) is None:
                raise ModuleNotFoundError(f"No module named {module!r}")
