"""Sphinx's settings for the manual, which `./start docs` builds.

The pages are plain Markdown without directives, so that they read well as files. What only a site
needs is added here as they are read: the sidebar, and the reference generated from the code.
"""

import importlib
import re
import sys
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers import TextLexer
from sphinx.util import logging

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

PARTS = ("guide", "theory", "reference", "validation")
PACKAGES = ("calib2rb", "device_models")
ONLY_RETURNED = ("Analysis", "Diagnosis", "Experiment", "Run")  # their constructors are internal

project = html_title = "calib2rb"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
smartquotes = False  # they would turn an option's -- into a dash
autodoc_member_order = "bysource"
autodoc_typehints_format = "short"
napoleon_numpy_docstring = False
napoleon_use_ivar = True
napoleon_attr_annotations = False  # they would name internal modules
python_use_unqualified_type_names = True
python_maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"
html_theme = "furo"
html_show_copyright = False
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["manual.css"]


def setup(app):
    app.connect("source-read", complete)
    app.connect("autodoc-process-signature", plain_signature)
    app.connect("autodoc-process-docstring", without_types, priority=400)  # before Napoleon
    app.connect("autodoc-process-docstring", keep_as_text)
    for part in ("description", "options", "epilog"):
        app.connect(f"sphinx-click-process-{part}", keep_as_text)
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    for language in ("csv", "mermaid"):
        app.add_lexer(language, TextLexer)


def complete(app, page, source):
    if page == "index":
        source[0] += sidebar(app.env.found_docs - {"index"}, source[0])
    elif page == "reference/commands":
        source[0] += as_rst(commands())
    elif page == "reference/python":
        source[0] += "".join(f"\n## {name}\n{as_rst(public_names(name))}" for name in PACKAGES)


def sidebar(pages, index):
    """Each part's pages, in the order in which the index links them."""
    by_part = {part: [] for part in (*PARTS, "development")}
    for page in sorted(pages, key=lambda page: (len(index.split(f"({page}.md")[0]), page)):
        by_part[page.rpartition("/")[0] or "development"].append(page)
    return "".join(
        as_rst(
            f".. toctree::\n   :hidden:\n   :caption: {part.title()}\n\n   " + "\n   ".join(held)
        )
        for part, held in by_part.items()
        if held
    )


def commands():
    return ".. click:: calib2rb.cli.main:calib2rb\n   :prog: calib2rb\n   :nested: full"


def public_names(package):
    module = importlib.import_module(package)
    return "\n".join(entry(package, name) for name in sorted(module.__all__, key=str.lower))


def entry(package, name):
    """A class that both packages export is indexed only where it is defined."""
    thing = getattr(importlib.import_module(package), name)
    if not isinstance(thing, type):
        return f".. autofunction:: {package}.{name}\n"
    options = "   :members:\n   :exclude-members: model_config\n"
    if not thing.__module__.startswith(package):
        options += "   :no-index:\n"
    return f".. autoclass:: {package}.{name}\n{options}"


def plain_signature(app, kind, name, thing, options, signature, returns):
    if name.rpartition(".")[2] in ONLY_RETURNED:
        return "", None
    return signature and signature.replace("<factory>", "..."), returns


def without_types(app, kind, name, thing, options, lines):
    """Napoleon takes whatever stands before a colon for a type, unless it gets an empty one."""
    places = [place + 1 for place, line in enumerate(lines) if line == "Returns:"]
    for place in places + [0] * bool(lines and kind in ("property", "attribute")):
        lines[place] = re.sub(r"^ *", r"\g<0>: ", lines[place], count=1)


def keep_as_text(*arguments):
    """Docstrings write |0⟩ and T2*, which reStructuredText would take for markup."""
    lines, in_example = arguments[-1], False
    for place, line in enumerate(lines):
        in_example = line.lstrip().startswith(">>>") or (in_example and bool(line.strip()))
        if not in_example and not line.startswith(".."):
            lines[place] = re.sub(
                r"(`+[^`]*`+|^\s*\| |\*\*)|[|]|(?<=[^\s\\])\*",
                lambda at: at[1] or f"\\{at[0]}",
                line,
            )


def as_rst(text):
    return f"\n```{{eval-rst}}\n{text}\n```\n"


def typeset(writer, node):
    """Browsers typeset MathML themselves, so the site is read without a network too."""
    block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext(), display="block" if block else "inline")
    if "\\" in mathml:  # a command that the converter does not know is passed on as text
        logging.getLogger(__name__).warning("cannot typeset %s", node.astext(), location=node)
    writer.body.append(f'<div class="math">{mathml}</div>' if block else mathml)
    raise nodes.SkipNode
