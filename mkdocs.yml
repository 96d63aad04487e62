site_name: lifeleft
site_description: Remaining useful life forecasts from MQTT sensor data, for predictive maintenance
use_directory_urls: false  # so that site/index.html also opens without a web server
exclude_docs: /tools/

theme:
  name: material
  font: false  # the site loads nothing from other hosts
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette:
    primary: blue grey

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [agent, filters]
          options:
            docstring_style: google
            members_order: source
            preload_modules: [lifeleft_filters]  # lifeleft.kinds exports names from it
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial:
      - quick-start.md
      - Notebook (download): notebook.ipynb
  - Tasks:
      - plant.md
      - alerts.md
      - status.md
      - backfill.md
      - fitting.md
      - python.md
      - learning.md
      - vibration.md
      - stress.md
      - simulating.md
      - brokers.md
      - home-assistant.md
      - deployment.md
      - operations.md
      - scaling.md
      - plugins.md
  - Concepts:
      - concepts.md
      - models.md
      - trend.md
      - disturbances.md
      - accuracy.md
      - papers.md
      - plant-year.md
      - performance.md
      - architecture.md
  - Reference:
      - commands.md
      - python-reference.md
      - config.md
      - sources.md
      - files.md
      - outputs.md
      - model-files.md
      - scores.md
      - glossary.md
