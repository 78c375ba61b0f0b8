"""Naming the extra that a missing package comes with."""

from importlib.util import find_spec


def require_training(*modules: str) -> None:
    for module in modules:
        try:
            found = find_spec(module) is not None
        except ImportError:
            found = False
        if not found:
            raise ImportError(
                f'This needs {module}, from the train extra. Install it with: pip install "mavp-gym[train]"'
            )
