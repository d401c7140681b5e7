site_name: edge-rul
site_description: The health and remaining life of batteries, estimated on small hardware
use_directory_urls: false # so that the site also opens from a folder
hooks: [tools/scripts/site_links.py]
watch: [README.md, CONTRIBUTING.md]

theme:
  name: material
  font: false # its fonts would come from the network
  features: [content.code.copy, navigation.sections, navigation.footer]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default }
    - { media: "(prefers-color-scheme: dark)", scheme: slate }

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., export]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }

validation:
  absolute_links: warn
  unrecognized_links: warn
  omitted_files: warn
  anchors: warn

nav:
  - Home: index.md
  - Guides: [guide-owner.md, guide-laboratory.md, guide-firmware.md]
  - Answers: [estimates.md, report.md, diagnosis.md, glossary.md]
  - Inputs: [files.md, bms.md, links.md, firmware.md]
  - Running it: [pi.md, c.md, api.md, upgrading.md]
  - Models: [capacity.md, general-model.md, training.md, signals.md, methods.md]
  - Internals: [architecture.md, bundle-format.md, state-format.md, contributing.md]
  - Evidence: [benchmarks.md, replication.md]
