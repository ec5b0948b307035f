"""How Sphinx builds the site from these pages, the docstrings and the examples."""

import re
from pathlib import Path

from sphinx.application import Sphinx

import fastadapt

project, release = "fastadapt", fastadapt.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
    "sphinx_copybutton",
]

html_theme, html_title = "furo", "fastadapt"
html_static_path, html_css_files = ["_static"], ["manual.css"]
html_show_copyright = html_copy_source = False
copybutton_exclude = ".linenos, .gp, .go"  # prompts and output
myst_heading_anchors = 3
smartquotes = False  # they would change flags and option values

default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types in words
toc_object_entries_show_parents = "hide"
numpydoc_show_class_members = False

NOT_SHOWN = "torch_memories"  # PyTorch is too large to install for one page
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "ignore_pattern": NOT_SHOWN,
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "capture_repr": (),
}

ROOT = Path(__file__).parent.parent
FROM_ROOT = {"index": "README.md", "contributing": "CONTRIBUTING.md", "changelog": "CHANGELOG.md"}


def adapt_page(app: Sphinx, name: str, source: list[str]) -> None:
    """Links are written for the repository. On the site, they lead to the pages made from those files."""
    text = source[0]
    if name in FROM_ROOT:
        app.env.note_dependency(ROOT / FROM_ROOT[name])
        text = (
            re.sub(r"\]\((?!https?:|#)", "](../", (ROOT / FROM_ROOT[name]).read_text("utf-8")) + "\n" + text
        )
        text = text.replace("](../docs/", "](")
    for page, file in FROM_ROOT.items():
        text = text.replace(f"](../{file}", f"]({page}.md")
    text = text.replace("](../examples)", "](gallery/index.rst)")
    source[0] = re.sub(rf"\]\(\.\./examples/(?!{NOT_SHOWN})(\w+)\.py\)", r"](gallery/\1.rst)", text)


def setup(app: Sphinx) -> None:
    app.connect("source-read", adapt_page)
