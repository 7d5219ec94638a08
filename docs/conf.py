"""The site, from the Markdown pages beside this file: ``sphinx-build -W docs OUT``."""

import inspect
import re
from importlib import import_module
from pathlib import Path

from sphinx.util.docutils import SphinxDirective

import msel

project = "msel"
release = msel.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",  # so that formulas show without a network
]
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False  # as on GitHub, where "$5 or $6" is text
myst_heading_anchors = 4
smartquotes = False  # it would turn --flag into a dash
highlight_language = "text"

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give shapes, which say more
# scikit-learn adds these to an estimator, with links into its own site.
autodoc_default_options = {"exclude-members": "set_fit_request, set_score_request"}
autosummary_generate = False
napoleon_custom_sections = [("Attributes", "params_style")]  # which lets names share a line
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"msel {release}"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["site.css"]

_API = re.compile(r"^```\{api\} (\S+)\n(.*?)^```", re.M | re.S)


class Api(SphinxDirective):
    """A table of a module's names, then their docstrings. No names: those that no page lists."""

    required_arguments = 1
    has_content = True

    def run(self):
        module = import_module(self.arguments[0])
        names = " ".join(self.content).split() or unlisted(module)
        lines = [f".. currentmodule:: {module.__name__}", "", ".. autosummary::"]
        lines += ["   :nosignatures:", "", *(f"   {name}" for name in names)]
        for name in names:
            thing = getattr(module, name)
            if inspect.isclass(thing):
                lines += ["", f".. autoclass:: {name}", "   :members:"]
            else:
                lines += [
                    "",
                    f".. auto{'function' if inspect.isroutine(thing) else 'data'}:: {name}",
                ]
        return self.parse_text_to_nodes("```{eval-rst}\n" + "\n".join(lines) + "\n```")


def unlisted(module):
    pages = "\n".join(page.read_text("utf-8") for page in Path(__file__).parent.glob("api/*.md"))
    listed = " ".join(names for home, names in _API.findall(pages) if home == module.__name__)
    return [name for name in module.__all__ if name not in listed.split()]


def add_sidebar(app, page, source):
    """The sidebar follows the tables of index.md and api.md, which so stay plain Markdown."""
    if page not in ("index", "api"):
        return
    for section in re.split(r"^## ", source[0], flags=re.M):
        if pages := dict.fromkeys(re.findall(r"^\| \[.*?\]\(([\w/-]+)\.md\)", section, re.M)):
            caption = f":caption: {section.splitlines()[0]}\n" if page == "index" else ""
            source[0] += (
                "\n```{toctree}\n:hidden:\n" + caption + "\n" + "\n".join(pages) + "\n```\n"
            )


def keep_summary(app, kind, name, thing, options, lines):
    """Napoleon would take what stands before a colon for the type."""
    if kind in ("property", "attribute", "data") and lines:
        lines[0] = lines[0].replace(": ", " \N{EN DASH} ")


def setup(app):
    app.connect("autodoc-process-docstring", keep_summary, priority=400)
    app.add_directive("api", Api)
    app.connect("source-read", add_sidebar)
