site_name: kmono_jax
site_description: Tests and fits of the shape of counts, and the number of classes, in JAX
site_dir: build/manual
exclude_docs: /hooks/

nav:
  - Home: index.md
  - guides/installing.md
  - terms.md
  - Analysing data:
      - guides/testing-a-shape.md
      - guides/choosing-a-test.md
      - guides/surveys.md
      - guides/p-curves.md
      - guides/planning.md
      - guides/fits.md
      - guides/bootstrap.md
      - guides/analyst.md
  - Studying methods:
      - guides/studies.md
      - guides/your-own-methods.md
      - guides/comparing-methods.md
      - guides/estimators.md
      - guides/worst-level.md
      - guides/clusters-and-checkpoints.md
      - guides/gpu.md
      - guides/kernels.md
      - guides/reproducing-the-paper.md
  - Notebooks:
      - notebooks/richness_from_a_file.md
      - notebooks/power_study.md
      - notebooks/a_new_test.md
      - notebooks/kernels_in_jit.md
  - Methods:
      - methods/tests.md
      - methods/cone.md
      - methods/shapes-and-samples.md
      - methods/least-squares.md
      - methods/fits.md
      - methods/richness.md
      - methods/curve.md
      - methods/sampling.md
      - methods/planning.md
  - Reference:
      - Command line:
          - reference/command-line.md
          - reference/commands/input.md
          - reference/commands/richness.md
          - reference/commands/curve.md
          - reference/commands/test.md
          - reference/commands/fit.md
          - reference/commands/power.md
          - reference/commands/worst-level.md
          - reference/commands/plan.md
          - reference/commands/reproduce.md
          - reference/commands/doctor.md
      - reference/file-formats.md
      - reference/study-files.md
      - Python:
          - reference/index.md
          - reference/python/tests.md
          - reference/python/shapes.md
          - reference/python/data.md
          - reference/python/richness.md
          - reference/python/studies.md
          - reference/python/planning.md
          - reference/python/figures.md
          - reference/python/kernels.md
  - Measurements:
      - measurements/speed.md
      - measurements/start-up.md
      - measurements/gpu.md
      - measurements/tests.md
      - measurements/levels.md
      - measurements/designs.md
      - measurements/least-squares.md
      - measurements/fits.md
      - measurements/bootstrap.md
      - measurements/richness.md
      - measurements/curve.md
      - measurements/reading.md
      - measurements/studies.md
      - measurements/planning.md
      - measurements/paper.md
  - Contributing:
      - development.md
      - guides/adding-a-shape-or-method.md

# With --strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  # Web fonts would need a network.
  font: false
  features: [content.code.copy, navigation.footer, navigation.indexes, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

extra:
  polyfills: [assets/iframe-worker/shim/index.js]
extra_css: [assets/katex/dist/katex.min.css, assets/style.css]
extra_javascript: [assets/copy.js, assets/katex/dist/katex.min.js, assets/formulas.js]

markdown_extensions:
  - attr_list
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.betterem:
      smart_enable: all
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

hooks:
  - docs/hooks/exports.py
  - docs/hooks/fences.py
  - docs/hooks/notebooks.py
  - docs/hooks/scripts.py

plugins:
  - meta
  # Pages, and the search, then also work straight from the disk.
  - offline
  - search:
      # Words also end at punctuation, so that "csv" finds taxis.csv and "power_study" finds km.power_study(...).
      separator: '[\s\-,:;!=\[\]()"`/]+|\.(?!\d)'
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/hooks/docstrings.py]
            docstring_style: google
            docstring_section_style: list
            # One entry may describe several arguments.
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            separate_signature: true
            show_signature_annotations: true
            signature_crossrefs: true
            line_length: 88
            show_bases: false
            show_overloads: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_symbol_type_heading: true
