"""PX4's ULog, through pyulog. A topic's later instances are `name/1`, `name/2` and so on."""

import contextlib
import io
import warnings
from pathlib import Path
from typing import Any

from mavp_gym.errors import ConfigError, needs_extra
from mavp_gym.logs.columns import ColumnMap
from mavp_gym.logs.readers.base import TIME, Format, Tables

MAGIC = b"ULog\x01\x12\x35"
MAX_BYTES = 2**30
MAX_INSTANCES = 10


def read(path: Path, origin: str, mapping: ColumnMap) -> Tables:
    if path.stat().st_size > MAX_BYTES:
        raise ConfigError(f"{origin} is larger than the limit of {MAX_BYTES / 2**30:g} GiB.")
    names = list(_parse(path, origin, parse_header_only=True).message_formats)
    wanted = [
        name
        for name in names
        if any(mapping.wants_topic(_topic(name, index)) for index in range(MAX_INSTANCES))
    ]
    log = _parse(path, origin, message_name_filter_list=wanted)
    if log.file_corruption:
        warnings.warn(f"{origin} is damaged, and some of its messages are skipped.", stacklevel=1)
    tables: Tables = {name: {} for name in names if name not in wanted}
    for each in log.data_list:
        if "timestamp" in each.data:
            tables[_topic(each.name, each.multi_id)] = each.data | {TIME: each.data["timestamp"] / 1e6}
    return tables


def _topic(name: str, instance: int) -> str:
    return f"{name}/{instance}" if instance else name


def _parse(path: Path, origin: str, **options: Any) -> Any:
    with needs_extra("logs", "pyulog", origin):
        from pyulog import ULog

    try:
        with path.open("rb") as file, contextlib.redirect_stdout(io.StringIO()):  # it prints what it skips
            return ULog(file, **options)
    except Exception as error:  # a damaged file raises errors of many kinds
        raise ConfigError(f"{origin} is a damaged ULog: {error!s:.200}.") from None


FORMAT = Format("a ULog of PX4", lambda _, head: head.startswith(MAGIC), read, ("px4",), has_topics=True)
