"""Sphinx settings. The build uses no network."""

import re
from importlib.metadata import version as installed_version

project = "mmc"
author = "the mmc developers"
copyright = author
release = installed_version("mmc-spatial")

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = f"mmc {release}"

default_role = "literal"
myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 3

autodoc_default_options = {"members": True}
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"


def escape_fitted_names(app, what, name, obj, options, lines):
    """In a shape such as (n_clusters_, 4), reStructuredText would read the name as a link."""
    for number, line in enumerate(lines):
        if line.startswith(":vartype"):
            lines[number] = re.sub(r"(?<=\w)_(?=[ ,)])", r"\\_", line)


def setup(app):
    app.connect("autodoc-process-docstring", escape_fitted_names, priority=900)  # after napoleon
