"""How Sphinx builds the manual, from the repository's root. The site loads nothing from the network."""

import logging
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import bayes_semicomp

for library in ("arviz", "pytensor"):
    logging.getLogger(library).setLevel(logging.WARNING)

project = "bayes-semicomp"
release = bayes_semicomp.__version__
root_doc = "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "notebooks/*.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"
default_role = "code"
autodoc_default_options = {"members": True, "inherited-members": "tuple,BaseException"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
copybutton_exclude = ".gp"

html_theme = "furo"
html_title = "bayes-semicomp"
html_math_renderer = "mathml"
html_show_copyright = False
html_copy_source = False
html_extra_path = ["site/index.html"]
html_static_path = ["site/manual.css"]
html_css_files = ["manual.css"]


def _as_mathml(translator: Any, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so equations need no script."""
    translator.body.append(convert(node.astext(), display="block" if isinstance(node, nodes.math_block) else "inline"))
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_as_mathml, None), (_as_mathml, None))
