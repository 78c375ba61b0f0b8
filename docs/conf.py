"""Sphinx's settings, for `make docs`."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))  # `tools` is not installed

from tools.api_reference import api_reference

project = "mavp-gym"
html_title = project
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "literal"  # docstrings mark code with single backticks, as Markdown does
smartquotes = False  # a quoted value must survive being copied
add_module_names = False
autodoc_typehints = "none"  # each argument's text gives its shape and unit, which say more
toc_object_entries_show_parents = "hide"
html_theme = "furo"
html_show_copyright = False
html_static_path = ["static"]
html_extra_path = ["board.html", "leaderboard.json"]  # served as they are, for the results page's links
html_css_files = ["tables.css"]


def _append_api_reference(app, page, source):
    if page == "api":
        source[0] += "\n" + api_reference()


def setup(app):
    app.connect("source-read", _append_api_reference)
