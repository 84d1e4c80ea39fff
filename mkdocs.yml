site_name: torchsc
use_directory_urls: false  # So that the built pages also open from the disk.
theme:
  name: material
  font: false  # The site loads nothing from other hosts.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: indigo}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: indigo}
extra_css: [theme/style.css]
hooks: [docs/theme/reference.py, docs/theme/formulas.py]
exclude_docs: |
  theme/*.py
  __pycache__/
not_in_nav: reference/*
validation:
  anchors: warn
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.magiclink
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            heading_level: 1
            members_order: source
            separate_signature: true
            filters: ["!^_", "!^extra_repr$", "!_extra_state$"]
            docstring_section_style: list
            docstring_options:
              warn_unknown_params: false
nav:
  - Home: index.md
  - Get started: [concepts.md, tutorials/classifier.md, questions.md, gallery.md]
  - Bring in data: [data.md, complexes.md, files.md, libraries.md]
  - Train: [layers.md, training.md, flows.md, topomodelx.md, tutorials/own-layer.md]
  - Learn on ordinary graphs: [whole-graphs.md, graphs.md, links.md]
  - Analyse: [resistance.md, sparsify.md, solves.md, spectra.md]
  - Run elsewhere: [pytorch.md, distributed.md, cli.md]
  - Results:
      - Sampling and scores: sampling-results.md
      - Values on edges: edge-results.md
      - Whole graphs: graph-results.md
      - Public tasks: tasks.md
      - Performance: performance.md
      - The paper: paper.md
  - Look up: [api.md, changes.md, how-it-works.md, development.md]
