"""A Sphinx extension that adds what the pages leave out, so that they stay plain Markdown.

The sidebar follows the links of index.md, the names in api.md get their docstrings, a search finds
each row of reference.md, and formulas become MathML, which browsers draw with no script.
"""

import re

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.special import TextLexer

import harmoney_fast as hf
from harmoney_fast._model.harmoney.parameters import BARE_PARAMETERS

SECTIONS = re.compile(r"(?=^## )", re.M)
LISTED = re.compile(r"^\| `hf\.([\w.]+)` \|", re.M)
# What a row is, under each heading of the reference.
KINDS = {f"{kind.capitalize()}s": kind for kind in ("scenario", "parameter", "state", "rule")}
KINDS["Other outputs"] = "output"


def with_sidebar(text):
    """Each page stands under the first heading that links to it."""
    placed, trees = set(), []
    for section in SECTIONS.split(text)[1:]:
        linked = dict.fromkeys(re.findall(r"\]\(([\w-]+)\.md", section))
        if pages := "\n".join(page for page in linked if page not in placed):
            caption = section.splitlines()[0].removeprefix("## ")
            trees.append(f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{pages}\n```\n")
        placed.update(linked)
    title, *rest = SECTIONS.split(text)
    return "".join([title, *trees, "\n", *rest])


def entry(name):
    owner, _, own = name.rpartition(".")
    if isinstance(getattr(hf.plot if owner else hf, own), type):
        return f".. autoclass:: harmoney_fast.{name}\n   :members:\n"
    return f".. autofunction:: harmoney_fast.{name}\n"


def with_docstrings(text):
    sections = []
    for section in SECTIONS.split(text):
        entries = "\n".join(map(entry, LISTED.findall(section)))
        sections.append(LISTED.sub(r"| {py:obj}`hf.\1 <harmoney_fast.\1>` |", section))
        sections.append(f"\n```{{eval-rst}}\n{entries}```\n\n" if entries else "")
    return "".join(sections)


def expand(app, page, source):
    if page in ("index", "api"):
        source[0] = (with_sidebar if page == "index" else with_docstrings)(source[0])


def index_rows(app, tree):
    """The name that opens a row of the reference becomes an object, which a search puts first."""
    if app.env.docname != "reference":
        return
    for section in list(tree.findall(nodes.section))[1:]:
        kind = KINDS[section[0].astext()]
        for row in section.findall(nodes.row):
            if name := row[0].next_node(nodes.literal):
                name["ids"].append(anchor := f"{kind}-{name.astext()}")
                app.env.get_domain("std").note_object(kind, name.astext(), anchor)
                # A bare name such as mu leads to the first of its pair.
                if (
                    kind == "parameter"
                    and (bare := name.astext().removesuffix("_e")) in BARE_PARAMETERS
                ):
                    app.env.get_domain("std").note_object(kind, bare, anchor)


def write_mathml(translator, node):
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    translator.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app):
    app.connect("source-read", expand)
    app.connect("doctree-read", index_rows)
    for kind in KINDS.values():
        app.add_crossref_type(kind, kind, objname=kind)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.add_lexer("csv", TextLexer)
    return {"parallel_read_safe": True}
