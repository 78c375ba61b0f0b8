"""The comment that explains a class's field. The manual's reference pages show it."""

import ast
import functools
import inspect
import textwrap


def field_comment(kind: type, name: str) -> str:
    """The comment at the end of the field's line, or else the one above it, or else that of a base class."""
    for owner in kind.__mro__:
        if name in inspect.get_annotations(owner) and (comment := _comments(owner).get(name)):
            return comment
    return ""


@functools.cache
def _comments(owner: type) -> dict[str, str]:
    source = textwrap.dedent(inspect.getsource(owner))
    lines = [line.strip() for line in source.splitlines()]
    (definition,) = ast.parse(source).body
    comments = {}
    for node in ast.iter_child_nodes(definition):
        if isinstance(node, ast.AnnAssign):
            own = lines[node.lineno - 1 : node.end_lineno]
            trailing = [line.partition("  # ")[2] for line in own if "  # " in line and "# type:" not in line]
            comments[ast.unparse(node.target)] = " ".join(trailing or _last_comment(lines[: node.lineno - 1]))
    return comments


def _last_comment(lines: list[str]) -> list[str]:
    """The text of the comment lines with which these end."""
    found: list[str] = []
    for line in reversed(lines):
        if not line.startswith("# "):
            break
        found.insert(0, line.removeprefix("# "))
    return found
