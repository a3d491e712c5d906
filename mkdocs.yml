# `make docs` builds the manual into site/.
site_name: stormdepth
site_description: Find storm tracks and other curves of unusual shape by elastic depth
# Pages get names such as glossary.html, so that the site can be read from disk without a server.
use_directory_urls: false

theme:
  name: material
  font: false # The site loads nothing from the internet.
  features: [navigation.sections, navigation.footer, content.code.copy]

extra_css: [site.css]

hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
watch: [README.md, CONTRIBUTING.md, CHANGELOG.md]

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
          # The Makefile links core/, connectors/ and monitor/ here under their installed names.
          paths: [build/src]
          options:
            docstring_style: numpy
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_signature_annotations: false
            separate_signature: true
            members_order: source
            filters: ["!^_"]

nav:
  - Home: index.md
  - Getting started:
      - From hurricane files to an alert: forecaster.md
      - machines.md
      - cycles.md
      - vehicles.md
      - notifications.md
      - priority.md
      - glossary.md
  - Commands:
      - commands.md
      - web.md
      - large-scans.md
  - Input:
      - files.md
      - forecasts.md
      - tables.md
      - inspect.md
      - watching.md
      - messages.md
      - kafka.md
      - limits.md
  - Python:
      - python.md
      - examples.md
      - from-fdasrsf.md
      - api.md
  - Method:
      - method.md
      - storm-judges.md
  - Evidence:
      - storm-results.md
      - forecast-results.md
      - machine-results.md
      - study.md
      - trial.md
      - performance.md
  - Running the daemon:
      - deployment.md
      - operations.md
      - monitoring.md
      - runbook.md
      - upgrading.md
  - The project:
      - CHANGELOG.md
      - CONTRIBUTING.md
      - architecture.md
      - extending.md
