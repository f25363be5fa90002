site_name: DynClear
site_description: Gymnasium environments for interventions in networks of debt
site_dir: build/site
use_directory_urls: false  # so that the site opens from a folder, without a server
exclude_docs: /hooks.py
hooks: [docs/hooks.py]

nav:
  - index.md
  - Start:
      - tutorial.md
      - learning.md
      - learning-benchmark.md
      - generalisation.md
      - glossary.md
  - The problem:
      - model.md
      - environments.md
      - hidden.md
      - planners.md
      - data.md
      - sources.md
      - banks.md
      - bank-tables.md
  - Policies:
      - baselines.md
      - rescues.md
      - timing.md
      - agents.md
  - Results:
      - benchmarking.md
      - results.md
      - leaderboard.md
      - speed.md
      - paper.md
  - API:
      - api/envs.md
      - api/model.md
      - api/scenarios.md
      - api/data.md
      - api/baselines.md
      - api/agents.md
      - api/bench.md
  - Development:
      - architecture.md
      - CONTRIBUTING.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the site loads nothing from elsewhere
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 2

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., baselines, agents, bench]
          options:
            filters: public
            inherited_members: false
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false
            docstring_section_style: list
            docstring_options:  # one entry may explain several parameters, as "start, end:" does
              warn_missing_types: false
              warn_unknown_params: false
