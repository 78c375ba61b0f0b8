"""Errors that name a mistake in what the user supplied."""


class ConfigError(ValueError):
    """A config, keyword or data file cannot be used; the message says where and why."""
