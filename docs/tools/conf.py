"""Sphinx's settings for the manual. `make docs` builds it into build/site.

The source folder is the checkout itself, so that README.md is the home page, and a relative link
leads to the same place on the site as in the repository.
"""

import sys
from importlib.metadata import version as installed_version
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = html_title = "pseudomarket-env"
release = installed_version("pseudomarket-env")

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx_external_toc",
    "site_extension",
]
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**"]
exclude_patterns = [".*", "**/.*", "build", "runs", "docs/tools"]
external_toc_path = "docs/tools/contents.yml"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_math_renderer = "mathml"

# The notebooks hold no output, so the build runs them. It does so again only when their code has
# changed: delete build/notebooks to see the effect of a change to the package.
nb_execution_mode = "cache"
nb_execution_cache_path = "build/notebooks"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 900
nb_merge_streams = True
nb_output_stderr = "error"

default_role = "literal"
autodoc_default_options = {
    "members": True,
    "inherited-members": True,
    "special-members": "__call__",
}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
add_module_names = False
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 120

html_theme = "furo"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_show_copyright = False
html_sourcelink_suffix = ""
copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True
