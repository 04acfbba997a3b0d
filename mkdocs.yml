site_name: pp_acdc
site_description: Power flow for hybrid AC/DC grids in pandapower
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
nav:
  - Start: index.md
  - Grids: [elements.md, controls.md, slack.md, three-phase.md, feeders.md, bipoles.md, lcc.md, examples.md]
  - Studies: [running.md, operating-limits.md, batches.md, n-minus-1.md, sensitivities.md, controllers.md, opf.md, plots.md, command-line.md]
  - Files and other tools: [pandapower.md, matacdc.md, psse.md, cgmes.md, opendss.md]
  - Reference: [errors.md, api.md, limits.md]
  - Background: [method.md, validation.md, benchmarks.md, architecture.md]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
  - toc: { permalink: true }
extra_javascript:
  - https://cdn.jsdelivr.net/npm/mathjax@3/es5/tex-chtml.js
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: null
            extensions: [tools/docstring_lists.py]
            members_order: __all__
            show_root_heading: true
            show_source: false
            separate_signature: true
            show_signature_annotations: true
