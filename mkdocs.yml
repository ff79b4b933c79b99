site_name: jaxmort
site_description: Fit and project human mortality, fast, with JAX.
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions: [tables, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            extensions: [scripts/reference_signatures.py]
            merge_init_into_class: true
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Tutorials:
      - tutorials/forecast.md
      - tutorials/fund.md
      - tutorials/compare.md
      - tutorials/bayesian.md
      - tutorials/own-model.md
  - Data: [data.md, tables.md, graduation.md, shocks.md]
  - Models:
      - choosing-a-model.md
      - pooled-trend.md
      - ensemble.md
      - age-period-cohort.md
      - standard-models.md
      - small-populations.md
      - survival-models.md
      - code.md
      - cohort-survival.md
      - processes.md
  - Results:
      - results.md
      - posterior.md
      - checks.md
      - valuation.md
      - backtests-and-sweeps.md
      - plots.md
      - notebooks.md
      - saving.md
  - Tools: [command-line.md, from-stmomo.md, kernels.md, extending.md, performance.md, architecture.md]
  - Reference:
      - reference/data.md
      - reference/models.md
      - reference/results.md
      - reference/plot.md
      - reference/extend.md
      - reference/kernels.md
  - The papers:
      - papers/krona-2019.md
      - papers/tan-2016.md
      - papers/liu-2021.md
      - papers/bardoutsos-2018.md
      - papers/hatzopoulos-haberman-2015.md
