site_name: avgjax
theme: readthedocs
nav:
  - index.md
  - getting-started.md
  - Guides:
      - guides/gto-to-a-slot.md
      - guides/constellation.md
      - guides/disposal.md
      - guides/missions.md
      - guides/real-engine.md
      - guides/operations.md
      - guides/trade-map.md
      - guides/your-own-equations.md
  - Reference:
      - glossary.md
      - case-file.md
      - orbit-files.md
      - conventions.md
      - method.md
      - statuses.md
      - derivatives.md
      - flying.md
      - sweeps.md
      - report.md
      - api.md
      - older-files.md
      - data.md
      - performance.md
      - layout.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            members_order: source
            filters: ["!^_"]
