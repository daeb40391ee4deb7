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
  - Tutorial: tutorial.md
  - Using it:
      - Data: data.md
      - Circuits: models.md
      - Finding the wiring: infer.md
      - Fitting: fitting.md
      - Reading a report: report.md
      - Predicting: predict.md
      - Analysis: analysis.md
      - ODE models: ode.md
      - Batches: batch.md
      - GPUs and clusters: scaling.md
      - Commands: commands.md
  - How far to trust it:
      - Evidence: evidence.md
      - Recovery: recovery.md
      - The paper: paper.md
      - Performance: performance.md
  - Inside:
      - Method: method.md
      - The search: search.md
      - Architecture: architecture.md
  - Reference: reference.md
