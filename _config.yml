title: Block maxima on block maxima
author: The bmrlib developers
copyright: "2026"
only_build_toc_files: true
# only_build_toc_files still searches these folders.
exclude_patterns: [_build, .venv, ".*", "**.ipynb_checkpoints", bmrlib, benchmarks, data, dist, tests]

# Chapters are stored with their outputs: `make rerun` renews them and `make test` checks them.
execute:
  execute_notebooks: "off"

bibtex_bibfiles: [chapters/references.bib]

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath, substitution]

html:
  home_page_in_navbar: true

# book_repository sets these in the published build.
launch_buttons:
  binderhub_url: ""
  colab_url: ""

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx-mathjax-offline
  local_extensions:
    book_cells: chapters/_ext
    book_glossary: chapters/_ext
    book_outputs: chapters/_ext
    book_plotly: chapters/_ext
    book_punctuation: chapters/_ext
    book_repository: chapters/_ext
    book_search: chapters/_ext
    book_source: chapters/_ext
  recursive_update: true
  config:
    language: en
    html_static_path: [chapters/_static]
    html_css_files: [book.css]
    html_js_files: [book.js]
    html_theme_options:
      # Otherwise there are two search bars, and the menu does not open on a phone.
      navbar_persistent: []
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    # Plain running numbers cannot be mistaken for the paper's own, such as (2.6) and Fig. 5.1.
    numfig_secnum_depth: 0
    nb_merge_streams: true
    nb_render_markdown_format: myst
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    copybutton_prompt_text: ">>> |\\.\\.\\. "
    copybutton_prompt_is_regexp: true
    autodoc_member_order: bysource
    autodoc_typehints: none
    python_maximum_signature_line_length: 80
    toc_object_entries_show_parents: hide
    # Types in docstrings are prose, such as "array_like, shape (n,)", and not references.
    napoleon_use_param: false
    napoleon_use_rtype: false
    napoleon_use_keyword: false
    napoleon_google_docstring: false
    napoleon_custom_sections: [[Attributes, params_style], [Raises, params_style]]
