"""The API reference has every public name, and each documents all of its arguments."""

import dataclasses
import inspect
import re

import pytest

from tests.test_interface import LINES, NAMES
from tools.api_reference import MODULES, sections

TOP_LEVEL = [entry for entries in sections().values() for entry in entries]
ENTRIES = [each for entry in TOP_LEVEL for each in (entry, *entry.methods)]
DOCUMENTED = [each for each in ENTRIES if callable(each.value) or isinstance(each.value, property)]


def documented_arguments(docstring):
    """The names in its section `Args:` that have a description."""
    section = re.search(r"^Args:\n((?:    .*\n?)+)", docstring, re.MULTILINE)
    return re.findall(r"^    \*{0,2}(\w+): \S", section[1], re.MULTILINE) if section else []


def arguments_of(entry):
    """A dataclass's may be documented as its fields, and an inherited constructor's are its library's to document."""
    value = entry.value
    if isinstance(value, property) or (dataclasses.is_dataclass(value) and entry.fields):
        return []
    if inspect.isclass(value):
        value = value.__init__
        if not getattr(value, "__module__", "").startswith("mavp_gym"):
            return []
    parameters = inspect.signature(getattr(value, "py_func", value)).parameters
    return [name for name in parameters if name != "self"]


@pytest.mark.parametrize("entry", DOCUMENTED, ids=lambda entry: entry.name)
def test_a_public_name_documents_exactly_its_arguments(entry):
    docstring = inspect.cleandoc(entry.value.__doc__ or "")
    assert docstring, "It needs a docstring."
    assert not docstring.startswith(f"{entry.name}("), "It needs a docstring, and not a dataclass's default."
    assert documented_arguments(docstring) == arguments_of(entry)
    assert [name for name, comment in entry.fields.items() if not comment] == [], (
        "Each field needs a comment."
    )


def test_the_reference_has_every_name_that_is_promised():
    assert set(MODULES) == set(NAMES)
    shown = {entry.name for entry in ENTRIES}
    shown |= {f"{entry.name}.{name}" for entry in TOP_LEVEL for name in entry.fields}
    promised = {line.partition("(")[0] for _, line in LINES}
    missing = {
        name for name in promised - shown if not name.endswith(".config")
    }  # `Vehicle.config` covers those
    assert missing == set(), "Add them to METHODS in tools/api_reference.py."


def test_only_arguments_with_a_description_count():
    docstring = "Flies.\n\nArgs:\n    a: One,\n        b: of its lines.\n    c:\n    **d: More.\n\nReturns:\n    e: No."
    assert documented_arguments(docstring) == ["a", "d"]
