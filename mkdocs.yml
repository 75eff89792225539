site_name: pdefrf
site_description: The frequency response of nonlinear systems, at every amplitude
strict: true
use_directory_urls: false
hooks: [scripts/manual.py]
extra_css: [site.css]
watch: [README.md, demos, pdefrf]

theme:
  name: material
  # The site makes no request to another host, so it uses the reader's own fonts.
  font: false
  palette: { primary: indigo }
  features: [content.code.copy, navigation.footer, navigation.top, search.highlight]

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
            # A line such as "omega, amplitude: The grid" describes several arguments. The tests check
            # those names.
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            docstring_section_style: list
            extensions: [scripts/manual.py:GroupedNames, scripts/manual.py:Constructors]
            filters: ["!^_", "^__call__$"]
            heading_level: 1
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

# scripts/manual.py makes index.md of the README, and fills the two empty sections.
nav:
  - index.md
  - Start:
      - installation.md
      - choosing.md
      - gallery.md
      - model-files.md
      - forcing.md
  - A control loop:
      - Tutorial: tutorial.md
      - loops.md
      - measured-plants.md
      - elements.md
      - certificates.md
      - tuning.md
  - A vibrating structure:
      - structures.md
      - solids.md
      - matrix-files.md
      - periodic-solutions.md
      - coexisting-states.md
      - free-motions.md
      - normal-modes.md
      - attractors.md
  - A DOLFINx model:
      - parallel.md
  - Results and their errors:
      - results.md
      - reports.md
      - accuracy.md
      - troubleshooting.md
  - Reference:
      - command-line.md
      - api.md
      - Functions and classes: []
      - Demos: []
  - Inside pdefrf:
      - method.md
      - performance.md
      - architecture.md
      - contributing.md
