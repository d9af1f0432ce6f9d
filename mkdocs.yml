site_name: sdpflows
site_dir: build/manual
theme: readthedocs
hooks: [docs/figures_hook.py]
exclude_docs: "*.py"
use_directory_urls: false
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - tutorial.md
  - portraits.md
  - stalls.md
  - hot-starts.md
  - proofs.md
  - linear.md
  - mathematics.md
  - equations.md
  - numerics.md
  - reference.md
  - api.md
  - glossary.md
  - benchmarks.md
  - architecture.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_", "^__call__$"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_bases: false
            show_signature_annotations: true
            show_source: false
            heading_level: 3
