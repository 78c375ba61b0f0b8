"""The kinds of number that a recipe's keys take."""

from typing import Annotated, Any

import pydantic
from pydantic import Field

MAX_HELD = 2 * 10**6  # labels or transitions in memory, which keeps a run under 4 GB


def _number(value: Any) -> Any:
    """YAML reads 1e6 as text."""
    return float(value) if isinstance(value, str) else value


Whole = Annotated[int, pydantic.BeforeValidator(_number), Field(ge=0, le=10**12)]
Count = Annotated[Whole, Field(ge=1)]
BatchSize = Annotated[Whole, Field(ge=2, le=2**16)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Widths = Annotated[list[Annotated[int, Field(ge=1, le=2048)]], Field(min_length=1, max_length=8)]
