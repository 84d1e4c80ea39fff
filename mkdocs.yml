site_name: torchsc
theme: readthedocs
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            heading_level: 3
            members_order: source
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            filters: ["!^_", "!^extra_repr$", "!_extra_state$"]
            docstring_options:
              warn_unknown_params: false
nav:
  - index.md
  - Tutorials:
      - tutorials/classifier.md
      - tutorials/hyperedges.md
      - tutorials/own-layer.md
      - tutorials/implicit.md
      - tutorials/transforms.md
      - tutorials/torch-tools.md
  - complexes.md
  - resistance.md
  - graphs.md
  - sparsify.md
  - layers.md
  - flows.md
  - solves.md
  - training.md
  - tasks.md
  - evidence.md
  - spectra.md
  - files.md
  - libraries.md
  - topomodelx.md
  - cli.md
  - distributed.md
  - performance.md
  - paper.md
  - api.md
  - development.md
