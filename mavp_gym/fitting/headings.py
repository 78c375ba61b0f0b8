"""What a column's heading means: which signal it holds, and in what unit."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mavp_gym.errors import ConfigError
from mavp_gym.vehicles.base import GRAVITY
from mavp_gym.vehicles.crazyflie_firmware import FULL_SETPOINT

DEGREE = math.pi / 180
ANGLES = ("roll", "pitch", "yaw")
COMMAND_RATES = ("command_pitch_rate", "command_roll_rate")


def _spellings(*units: tuple[str, float]) -> dict[str, float]:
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
PLAIN = {"": 1.0}
SYMBOLS = {"n": "N", "mn": "mN"}  # units are matched in lower case
COMMAND_UNITS = {"roll": ANGLE, "pitch": ANGLE, "yaw": ANGLE, "thrust": FORCE, "climb": SPEED}

SYNONYMS = {
    word: meaning
    for meaning, words in {
        "time": "t timestamp stamp",
        "": "quad quadrotor drone uav cf crazyflie bebop position pos measured meas angle",
        "load": "payload",
        "command": "cmd commanded des desired setpoint sp target ref",
    }.items()
    for word in words.split()
}


class Meaning(NamedTuple):
    signal: str  # such as "time", "quad_x", "load_z", "pitch", "qw", "command_thrust" or "action_roll"
    scale: float | None  # to SI units and our signs; None if the heading gives no unit
    source: str = ""  # the firmware's group of variables


def _firmware_variables() -> Iterator[tuple[str, Meaning]]:
    """With the preferred source of each signal first. The firmware's Euler angles in degrees invert the pitch.

    Stock firmware has neither the load's `px`, `py` and `pz` nor `ctrlLeeP`. They come from builds for slung loads.
    """

    def group(source: str, variables: Sequence[str], signals: Sequence[str], *scales: float) -> Iterator:
        for index, (variable, signal) in enumerate(zip(variables, signals, strict=True)):
            yield f"{source}.{variable}", Meaning(signal, scales[index % len(scales)], source)

    quaternion, commands = ("qx", "qy", "qz", "qw"), [f"command_{angle}" for angle in ANGLES]
    for source, scale in (("stateEstimate", 1), ("stateEstimateZ", 1e-3), ("locSrv", 1)):
        yield from group(source, "xyz", ("quad_x", "quad_y", "quad_z"), scale)
        if source != "locSrv":
            yield from group(source, ("px", "py", "pz"), ("load_x", "load_y", "load_z"), scale)
        if source != "stateEstimateZ":
            yield from group(source, quaternion, quaternion, 1)
    for source in ("ctrlLee", "ctrlLeeP"):
        yield from group(source, ("rpyx", "rpyy", "rpyz"), ANGLES, 1)
        yield from group(source, ("rpydx", "rpydy", "rpydz", "thrustSi"), [*commands, "command_thrust"], 1)
        yield from group(source, ("omegary", "omegarx"), COMMAND_RATES, 1)
    for source, signals in (("stateEstimate", ANGLES), ("stabilizer", ANGLES), ("controller", commands)):
        yield from group(source, ANGLES, signals, DEGREE, -DEGREE)
    for source, variable in (("controller", "cmd_thrust"), ("stabilizer", "thrust")):
        yield f"{source}.{variable}", Meaning("thrust_share", 1 / FULL_SETPOINT, source)
    yield "stateEstimateZ.quat", Meaning("packed_quaternion", 1, "stateEstimateZ")


FIRMWARE = dict(_firmware_variables())
_FIRMWARE_ANY_CASE = {name.lower(): meaning for name, meaning in FIRMWARE.items()}


class Headings:
    """The headings that make sense for a vehicle with these actions."""

    def __init__(self, actions: Sequence[str]) -> None:
        signals = {"time": ("time", TIME), "format version": ("format_version", PLAIN)}
        for axis in "xyz":
            signals |= {axis: (f"quad_{axis}", LENGTH), f"load {axis}": (f"load_{axis}", LENGTH)}
        signals["max tilt deg"] = "max_tilt_deg", PLAIN
        signals["max thrust"] = "max_thrust", FORCE
        signals["max climb rate"] = "max_climb_rate", SPEED
        signals |= {f"q{part}": (f"q{part}", PLAIN) for part in "xyzw"}
        for name in (*actions, "yaw"):
            words, command = name.replace("_", " "), (f"command_{name}", COMMAND_UNITS.get(name, PLAIN))
            signals |= {words: (name, ANGLE) if name in ANGLES else command, f"command {words}": command}
            signals[f"action {words}"] = f"action_{name}", PLAIN
        signals |= {name.replace("_", " "): (name, TURNING) for name in COMMAND_RATES}
        if "climb" in actions:
            signals |= dict.fromkeys(("climb rate", "command climb rate"), signals["climb"])
        self._signals = {frozenset(words.split()): found for words, found in signals.items()}
        self._units = dict(signals.values())

    def example(self, signal: str) -> str:
        """A heading for it, with its SI unit."""
        unit = next(iter(self._units[signal]))
        return f"{signal} ({SYMBOLS.get(unit, unit)})" if unit else signal

    def meaning(self, heading: str) -> Meaning | None:
        """None for a column that is not needed. One that is needed, in a unit of the wrong kind, is an error."""
        name, bracketed = _name_and_brackets(heading)
        if variable := _FIRMWARE_ANY_CASE.get(name.lower()):
            units, unit = self._units.get(variable.signal, PLAIN), _unit(_words(bracketed))
            if not unit or units is PLAIN:
                return variable
            if unit not in units:
                raise ConfigError(_wrong_unit(heading, unit, units))
            return variable._replace(scale=math.copysign(units[unit], variable.scale or 1))
        for signal, units, unit in self._readings(name, bracketed):
            if units is PLAIN and (bracketed or not unit):
                return Meaning(signal, 1.0)
            if not unit or unit in units:
                return Meaning(signal, units.get(unit))
            if bracketed or any(unit in kind for kind in (TIME, LENGTH, ANGLE, FORCE, SPEED, TURNING)):
                raise ConfigError(_wrong_unit(heading, unit, units))
        return None

    def near_miss(self, heading: str, wanted: str) -> str | None:
        """Why a heading such as `thrust_pwm` is not that signal's, if only its ending is to blame."""
        for signal, units, unit in self._readings(*_name_and_brackets(heading)):
            if signal == wanted and units is not PLAIN and unit and "/" not in unit and unit not in units:
                return _wrong_unit(heading, unit, units)
        return None

    def _readings(self, name: str, bracketed: str) -> Iterator[tuple[str, dict[str, float], str]]:
        """Each signal that the heading begins with, the longest name first; its units; and the rest as a unit."""
        words = _words(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name))
        for end in range(min(len(words), 6), 0, -1):
            key = frozenset(SYNONYMS.get(word, word) for word in words[:end]) - {""}
            if key in self._signals and not (bracketed and end < len(words)):
                yield *self._signals[key], _unit(_words(bracketed) if bracketed else words[end:])


def _name_and_brackets(heading: str) -> tuple[str, str]:
    text = unicodedata.normalize("NFKC", heading[:200]).strip(" \t#%\"'")
    name, _, bracketed = text.replace("[", "(").partition("(")
    return name.strip(), bracketed


def _unit(words: list[str]) -> str:
    """In the singular, and without the "in" of "time in ms"."""
    words = words[1:] if len(words) > 1 and words[0] == "in" else words
    return "/".join(word.removesuffix("s") if len(word) > 3 else word for word in words)


def _wrong_unit(heading: str, unit: str, units: dict[str, float]) -> str:
    spellings = {size: name for name, size in reversed(units.items())}  # the first of each
    known = ", ".join(SYMBOLS.get(name, name) for name in reversed(spellings.values()))
    return f"the column {heading!r:.80} has the unit {unit!r:.20}, and needs one of {known}"


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+|°", text.lower())
