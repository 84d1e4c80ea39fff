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
  - Get started: [concepts.md, tutorials/classifier.md]
  - Bring in your data: [data.md, complexes.md, files.md, libraries.md]
  - Train a network: [layers.md, training.md, evidence.md, flows.md]
  - Bring or write a model: [topomodelx.md, tutorials/own-layer.md]
  - Learn on ordinary graphs: [whole-graphs.md, graphs.md, links.md]
  - Analyse a complex: [resistance.md, sparsify.md, solves.md, spectra.md]
  - Run it elsewhere: [pytorch.md, distributed.md, cli.md]
  - Check our claims: [tasks.md, performance.md, paper.md]
  - Look up or change the code: [api.md, docstrings.md, changes.md, how-it-works.md, development.md]
