site_name: isnipy
strict: true
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
validation:
  invalid_links: true
  invalid_link_anchors: true
theme:
  font: false
  features: [content.code.copy, navigation.sections]
extra_css: [tables.css]
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - docs.mathml:Mathml
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - Start:
      - index.md
      - reading.md
      - trial.md
      - endpoints.md
      - estimands.md
      - plans.md
      - observational.md
      - choosing.md
      - from-r.md
      - from-sas.md
      - data.md
      - formulas.md
  - Methods:
      - isni.md
      - curves.md
      - survival.md
      - deltami.md
      - nnmi.md
      - refmi.md
      - heckman.md
      - ssa.md
      - gmmdm.md
      - heir.md
  - Files and reports:
      - files.md
      - command-line.md
      - report.md
  - Evidence:
      - speed.md
      - validation/index.md
      - validation/r_isni.md
      - validation/sas_mmrm.md
      - validation/xie_isni.md
      - validation/hsu_nnmi.md
      - validation/rbmi_refmi.md
      - validation/censoring.md
      - validation/yin_shi_ssa.md
      - validation/zhu_gmmdm.md
      - validation/poleto_heir.md
      - validation/known_truth.md
      - validation/trial_truth.md
      - validation/trial_sweep.md
      - validation/deltami_truth.md
  - Reference:
      - glossary.md
      - notes.md
      - api.md
      - architecture.md
