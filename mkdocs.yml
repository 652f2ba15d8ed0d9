site_name: alda
site_description: Logic rules that live inside ordinary Python
strict: true
use_directory_urls: false  # so that the pages open without a server; only the search needs one
hooks: [.ci/docs_hook.py]  # it makes every path below relative to the repository's root
watch: [README.md, CONTRIBUTING.md, alda, examples]

theme:
  name: readthedocs
  highlightjs: false  # it would come from another host
extra_css: [docs/site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            overloads_only: true
            separate_signature: true
            line_length: 100
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Overview: README.md
  - docs/tutorial.md
  - Writing rules:
      - docs/language.md
      - docs/queries.md
      - docs/modules.md
      - docs/dialects.md
  - Keeping them true:
      - docs/live-sets.md
      - docs/objects.md
      - docs/questions.md
      - docs/store.md
      - docs/service.md
  - Data and tools:
      - docs/data.md
      - docs/notebooks.md
      - docs/cli.md
      - docs/backends.md
  - Reference:
      - docs/reference.md
      - docs/errors.md
      - docs/costs.md
      - docs/speed.md
  - Examples:
      - examples/rbac/README.md
      - examples/distributed_rbac/README.md
      - examples/class_hierarchy/README.md
      - examples/task_board/README.md
  - Inside:
      - CONTRIBUTING.md
      - docs/architecture.md
      - docs/engine.md
      - Formal semantics:
          - docs/formal/README.md
          - docs/formal/syntax.md
          - docs/formal/rules.md
          - docs/formal/maintenance.md
          - docs/formal/transitions.md
          - docs/formal/objects.md
          - docs/formal/departures.md
          - docs/formal/evidence.md
