"""How `make docs` turns these pages into a site. It needs no server and no network to be read."""

import sys
from pathlib import Path

from harmoney_fast import __version__

sys.path.insert(0, str(Path(__file__).parent))

project = "harmoney_fast"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "site_pages"]

# Markdown as the repository shows it.
myst_enable_extensions = ["dollarmath", "strikethrough"]
myst_dmath_allow_space = myst_dmath_allow_digits = False
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types, in words
default_role = "literal"
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"  # which uses the reader's own fonts
html_title = f"{project} {release}"
html_static_path, html_css_files = ["_static"], ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = html_use_index = False
html_show_search_summary = False  # it would fetch pages, which a browser refuses from a folder
