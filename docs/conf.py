"""Sphinx's settings, for `make docs`."""

project = html_title = "mavp-gym"
extensions = ["myst_parser"]
myst_heading_anchors = 3
html_theme = "furo"
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["tables.css"]
