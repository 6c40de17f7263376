"""Sphinx configuration."""

import otdirectional

project = "otdirectional"
release = otdirectional.__version__
html_title = f"{project} {release}"
html_show_copyright = False
html_theme_options = {"page_width": "1100px"}

extensions = ["sphinx.ext.autodoc", "numpydoc", "sphinx_gallery.gen_gallery"]
exclude_patterns = ["_build"]
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "member-order": "bysource",
    "exclude-members": "getId, getImplementation, getName, setName, thisown",
}
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../python_examples",
    "gallery_dirs": "examples",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
}
