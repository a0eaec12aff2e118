# `make docs` builds the manual into site/. It opens from a folder, and fetches nothing from other hosts.
site_name: gridclear
site_description: A real-time auction engine for electricity
exclude_docs: |
  /_site/*.py
  __pycache__/

theme:
  name: material
  font: false
  icon:
    logo: material/transmission-tower
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey}
extra:
  generator: false
  polyfills: [_site/iframe-worker.js]  # under this name, the offline plugin adds none from another host
extra_css: [_site/manual.css]

# The home page is README.md, and its table of pages gives the navigation.
hooks: [docs/_site/hooks.py]

plugins:
  - offline
  - search:
      separator: '[\s\-.,:/=()\[\]"`]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/_site/docstrings.py]
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
not_in_nav: /repository/
