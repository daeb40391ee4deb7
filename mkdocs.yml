site_name: gpuclock
strict: true
hooks: [scripts/dev/site_hooks.py]

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - admonition
  - tables
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
            filters: ["!^_", "^__call__$", "!^(count|index)$"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }

nav:
  - Home: index.md
  - Guides:
      - Tutorial: guides/tutorial.md
      - Planning a study: guides/experiments.md
      - Reading your data: guides/data.md
      - Measuring rhythms: guides/rhythms.md
      - Finding the wiring: guides/infer.md
      - Circuits: guides/circuits.md
      - Fitting: guides/fitting.md
      - Reading a report: guides/report.md
      - Predicting: guides/predict.md
      - Analysing a clock: guides/analysis.md
      - ODE models: guides/ode.md
      - Fitting an ODE model: guides/constants.md
      - Published clocks: guides/sbml.md
      - Boolean twins: guides/twin.md
      - Batches: guides/batch.md
      - GPUs and clusters: guides/scaling.md
  - Method:
      - Boolean delay models: method/boolean.md
      - The exact search: method/search.md
      - Rhythms: method/rhythms.md
      - Evidence: method/evidence.md
      - Inferring the wiring: method/infer.md
      - The smooth model: method/smooth.md
      - ODE clocks: method/ode.md
  - Benchmarks:
      - Verdicts: benchmarks/recovery.md
      - Wiring: benchmarks/infer.md
      - Predictions: benchmarks/predict.md
      - SBML and twins: benchmarks/twins.md
      - The paper: benchmarks/paper.md
      - Speed and memory: benchmarks/performance.md
  - Reference:
      - Commands: reference/commands.md
      - Python: reference/api.md
      - Tables: reference/tables.md
      - Circuit files: reference/circuits.md
      - Options and results of fit: reference/fit.md
      - Glossary: reference/glossary.md
      - Architecture: architecture.md
