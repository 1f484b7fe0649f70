site_name: pypsa-regfreq
site_description: Regional frequency security for PyPSA
copyright: MIT licence
strict: true
use_directory_urls: false # so that the pages also open from a folder, without a server
exclude_docs: |
  *.py
  *.ipynb
  __pycache__/
hooks: [docs/theme/hooks.py]
watch: [README.md, CONTRIBUTING.md, pypsa_regfreq]

validation:
  nav:
    omitted_files: warn
  links:
    anchors: warn
    absolute_links: warn
    unrecognized_links: warn

nav:
  - Start:
      - Overview: index.md
      - Concepts: concepts.md
      - Tutorial: tutorial.md
  - Guides:
      - Secure your own network: own-network.md
      - Describe your plants: providers.md
      - Choose contingencies: contingencies.md
      - Choose services: services.md
      - Read the results: report.md
      - Get prices: prices.md
      - Check a schedule: verification.md
      - Check it machine by machine: machines.md
      - Run a year: scheduler.md
      - Fit constraints for a plain solve: fitting.md
      - Use it in PyPSA-Eur: pypsa-eur.md
      - Understand an error: checks.md
      - Worked examples: examples.md
  - Reference:
      - Python API: reference.md
      - The command: command.md
      - Network columns: columns.md
      - Typical data and presets: typical-data.md
      - File formats: formats.md
      - Series files: series.md
      - Equations: equations.md
      - How a schedule is found: cuts.md
  - Evidence:
      - Results against the paper: results.md
      - Validation: validation.md
      - Performance: performance.md
  - Contributing:
      - How to contribute: contributing.md
      - Architecture: architecture.md

theme:
  name: material
  font: false # the reader's own fonts, so that nothing is fetched
  palette:
    primary: teal
    accent: teal
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs
    - search.highlight
extra_css: [theme/extra.css]

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
  - pymdownx.highlight
  - pymdownx.snippets: {check_paths: true}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false} # a record's fields are its parameters
            heading_level: 3
            members: false
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
