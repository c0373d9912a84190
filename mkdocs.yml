# `make docs` builds this into site/. Nothing is fetched, when it is built or when it is read.
site_name: fmri_varme
site_description: Direct and directed connectivity in fMRI, with a test for every connection
use_directory_urls: false  # so that the pages open from a disk
hooks: [docs/site/repository.py, docs/site/reference.py]
exclude_docs: |
  site/*.py
  __pycache__/
watch: [README.md, reports, fmri_varme]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey }
extra_css: [site/manual.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

# The hooks fill the empty sections.
nav:
  - Home: index.md
  - Start:
      - From HCP: hcp.md
      - From fMRIPrep: fmriprep.md
      - From XCP-D: xcpd.md
      - From a folder of series: series_study.md
      - Task contrasts: tasks.md
      - One scan beside a cohort: reference.md
      - Which method: choosing.md
      - How much data: data_needed.md
      - Reading a result: reading.md
      - Terms: terms.md
  - Inputs:
      - Studies and runs: inputs.md
      - The time axis: time.md
      - File formats: formats.md
      - Atlases: atlases.md
      - Denoising: denoising.md
      - Checks of a series: checks.md
      - Sizes and memory: limits.md
  - Results:
      - Outputs: outputs.md
      - Figures and reports: figures.md
      - Effects, regions, clusters and seeds: effects.md
      - Features for prediction: features.md
  - Groups:
      - Designs by example: designs.md
      - Design tables: groups.md
      - What a group test does: group_methods.md
  - Methods:
      - Coupling, direction and delays: coupling.md
      - The lagged tests: method.md
      - Derivations: derivations.md
  - Reference:
      - Commands: commands.md
      - Python: api.md
      - API reference: []
      - Cohorts and clusters: clusters.md
      - Architecture: architecture.md
      - Measurements: []
