"""The units that a log may have, and how a column's heading states one."""

import math
import re
import unicodedata

from mavp_gym.vehicles.base import GRAVITY
from mavp_gym.vehicles.crazyflie_firmware import FULL_SETPOINT

DEGREE = math.pi / 180
Units = dict[str, float]


def _spellings(*units: tuple[str, float]) -> Units:
    return {name: size for names, size in units for name in names.split()}


# The size of each unit in SI units. The first of each kind is the SI unit.
TIME = _spellings(
    ("s sec second", 1),
    ("ms msec millisecond", 1e-3),
    ("us μs usec microsecond", 1e-6),
    ("ns nanosecond", 1e-9),
)
LENGTH = _spellings(
    ("m meter metre", 1),
    ("cm centimeter centimetre", 0.01),
    ("mm millimeter millimetre", 1e-3),
    ("in", 0.0254),
    ("ft", 0.3048),
)
ANGLE = _spellings(("rad radian", 1), ("deg degree °", DEGREE), ("mrad", 1e-3))
FORCE = _spellings(("n newton", 1), ("mn", 1e-3), ("g gf gram", GRAVITY / 1000), ("kg kgf", GRAVITY))
SPEED = _spellings(("m/s mps", 1), ("cm/s", 0.01), ("mm/s", 1e-3))
TURNING = _spellings(("rad/s", 1), ("deg/s °/s", DEGREE))
SHARE = _spellings(("share", 1), ("percent %", 0.01), ("pwm", 1 / FULL_SETPOINT))  # of the full thrust
ACTION = "action"  # the unit of a command that runs from -1 to 1, as a policy's actions do
KNOWN = TIME | LENGTH | ANGLE | FORCE | SPEED | TURNING | SHARE
SYMBOLS = {"n": "N", "mn": "mN"}  # units are matched in lower case
LONGEST_UNIT = 3  # words, as in "in m s"
BRACKETED = re.compile(r"([^(\[]*)[(\[](?!\d+[)\]])([^()\[\]]*)[)\]]")  # `q[0]` has an index, and no unit


def name_key(name: str) -> str:
    """What two names must share to be the same. Letter case and punctuation do not count."""
    return "_".join(_words(name))


def unit_key(unit: str) -> str:
    return _unit(_words(unit))


def bracketed(heading: str) -> tuple[str, str] | None:
    """The name's key and the unit, of a heading such as `load_x (mm)`."""
    match = BRACKETED.fullmatch(heading[:200].strip(" \t\"'"))
    return (name_key(match[1]), unit_key(match[2])) if match else None


def names_and_units(heading: str) -> dict[str, str]:
    """The key of each name that the heading can stand for, with the unit that it then states, or ""."""
    words = _words(heading)
    found = {"_".join(words): ""}
    if parts := bracketed(heading):
        return found | dict([parts])
    for end in range(max(len(words) - LONGEST_UNIT, 1), len(words)):
        if (unit := _unit(words[end:])) in KNOWN:
            found["_".join(words[:end])] = unit
    return found


def describe(units: Units) -> str:
    """One spelling of each unit."""
    firsts = {size: name for name, size in reversed(units.items()) if name not in (*SHARE, ACTION)}
    names = [*reversed(firsts.values()), *(name for name in units if name in (*SHARE, ACTION))]
    return ", ".join(SYMBOLS.get(name, name) for name in names)


def _unit(words: list[str]) -> str:
    """In the singular, and without the "in" of "time in ms"."""
    if len(words) > 1 and words[0] == "in":
        words = words[1:]
    return "/".join(word.removesuffix("s") if len(word) > 3 else word for word in words)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+|°|%", unicodedata.normalize("NFKC", text[:200]).lower())
