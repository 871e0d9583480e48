"""What the site needs beyond Sphinx's own extensions."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

# Members that only the package itself, or stable-baselines3, is meant to call.
INTERNAL = {
    *("alike", "groups", "is_same_market", "logged", "numbers", "rivals_budget", "without_ties"),
    *("fits", "table"),
    *("failed", "files", "proven", "text", "worst"),
    *("env_is_wrapped", "env_method", "game", "get_attr", "step_async", "step_wait"),
}


def write_math(translator, node):
    """Write a formula as MathML, which a browser shows without fetching a script or a font."""
    if isinstance(node, nodes.math_block):
        translator.body.append(
            f'<div class="formula">{convert(node.astext(), display="block")}</div>'
        )
    else:
        translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def link_pages(app, kind, name, thing, options, lines):
    """Turn a page's path in a docstring into a link, so that a wrong path fails the build."""
    lines[:] = [re.sub(r"`?\b(docs/[\w/-]+)\.md\b`?", r":doc:`/\1`", line) for line in lines]


def skip_member(app, kind, name, member, skip, options):
    """Show the members that a class inherits from this package, but none from other libraries."""
    if kind not in ("class", "exception") or (skip and name != "__call__"):
        return skip
    if name in INTERNAL:
        return True
    function = getattr(member, "fget", None) or getattr(member, "func", member)
    ours = getattr(function, "__module__", "").startswith("pseudomarket_env")
    # Fields are left out too, because the class's own docstring lists them.
    # A field whose default is a function has another name than that function.
    return not (ours and callable(function) and function.__name__ == name)


def plain_defaults(app, kind, name, thing, options, signature, returned):
    """Show a default that is a function as `...`, since its repr would tell a reader nothing."""
    return signature and re.sub(r"<function (<lambda>|[^>])*>", "...", signature), returned


def add_notebook_link(app, page, template, context, doctree):
    """Start each tutorial's page with a link to its notebook."""
    if context.get("page_source_suffix") == ".ipynb":
        notebook = context["pathto"](f"_sources/{context['sourcename']}", resource=True)
        link = f'<p><a href="{notebook}" download>Download this tutorial as a notebook</a></p>'
        context["body"] = context["body"].replace("</h1>", f"</h1>{link}", 1)


def add_index(app, error):
    """A web server looks for index.html, and the home page is the README."""
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    """Register the above."""
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
    app.connect("autodoc-process-docstring", link_pages)
    app.connect("autodoc-process-signature", plain_defaults)
    app.connect("autodoc-skip-member", skip_member)
    app.connect("html-page-context", add_notebook_link)
    app.connect("build-finished", add_index)
    return {"parallel_read_safe": True}
