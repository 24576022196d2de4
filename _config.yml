title: EPDiff, by Particles and by Waves
author: the epdiff_lite authors
copyright: "2026"

# The project's public address, such as https://github.com/OWNER/NAME. It has none yet.
# Setting it here, or in the environment variable BOOK_REPOSITORY_URL, adds the Binder and
# repository buttons to the pages.
repository:
  url: ""
  branch: main

launch_buttons:
  notebook_interface: jupyterlab

only_build_toc_files: true
exclude_patterns: [".*", _build, build, assignments, benchmarks, docs, tests, "**.ipynb_checkpoints"]

execute:
  execute_notebooks: cache  # tools/cache.py names it after the package, and fills it side by side
  timeout: 900
  raise_on_error: true
  stderr_output: error

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

bibtex_bibfiles: [book/references.bib]

sphinx:
  recursive_update: true
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx.ext.viewcode
    - sphinx.ext.mathjax
    - sphinx-mathjax-offline
    - sphinx_exercise
    - sphinx_proof
  local_extensions:
    tools.sphinx_current: .
    tools.sphinx_setup: .
  config:
    language: en
    nb_merge_streams: true
    nb_render_markdown_format: myst
    myst_heading_anchors: 3
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    autodoc_default_options:
      members: true
      inherited-members: BaseException,tuple,Sequence
      special-members: __call__
    autodoc_member_order: bysource
    autodoc_typehints: none
    napoleon_google_docstring: false
    napoleon_use_param: false
    napoleon_use_rtype: false
    napoleon_custom_sections: [[Attributes, params_style]]
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_theme_options:
      navbar_persistent: []  # without this the menu button is dead on a phone
