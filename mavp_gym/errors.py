"""Errors that name a mistake in what the user supplied, or a package that they have yet to install."""

import contextlib
from collections.abc import Iterator


class ConfigError(ValueError):
    """A config, keyword or data file cannot be used; the message says where and why."""


@contextlib.contextmanager
def needs_extra(extra: str, package: str, who: str = "This") -> Iterator[None]:
    """Around the import of an optional `package`, so that its error names the `extra` that installs it."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise ImportError(
            f'{who} needs {package}, from the {extra} extra. Install it with: pip install "mavp-gym[{extra}]"'
        ) from error
    except ImportError as error:  # as when it was built for NumPy 1, or needs a display's libraries
        raise ImportError(
            f"{package} is installed but does not load, so upgrade or reinstall it: {error}"
        ) from error
