site_name: ttals
site_description: Fast tensor train decompositions
site_dir: build/site
strict: true
hooks: [tools/site_pages.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Overview: index.md
  - Tutorials:
      - tutorials/events.md
      - tutorials/predictions.md
      - tutorials/gaps.md
      - tutorials/integral.md
      - tutorials/wave.md
      - tutorials/operators.md
      - tutorials/large.md
  - Your data:
      - labels.md
      - new-data.md
      - grids.md
      - inputs.md
      - complex.md
      - files.md
      - indexes.md
  - Solving:
      - decompose.md
      - Choosing: choosing.md
      - long-modes.md
      - functions.md
      - completion.md
      - checkpoints.md
      - mpi.md
  - Reference:
      - trains.md
      - algebra.md
      - matrices.md
      - command.md
      - api.md
      - benchmarks.md
      - Running the benchmarks: running-benchmarks.md
  - The project:
      - contributing.md
      - internals.md
      - Licence: licence.md
      - eigen.md
