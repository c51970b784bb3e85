site_name: simlab
site_dir: build/manual
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false # it would be loaded from another site
validation:
  anchors: warn
markdown_extensions:
  - pymdownx.highlight:
      use_pygments: true
      noclasses: true
  - pymdownx.superfences
nav:
  - index.md
  - Tutorials:
      - tutorials/your-data.md
      - tutorials/a-paper.md
      - tutorials/your-estimator.md
      - tutorials/finding-a-fault.md
      - tutorials/your-model.md
      - tutorials/checking-a-table.md
  - Your data:
      [choosing.md, fitting.md, data-files.md, intervals.md, wrong-models.md, calibration.md, comparing.md, own-model.md]
  - Simulation studies:
      - studies.md
      - solving.md
      - own-code.md
      - checking.md
      - other-software.md
      - tables.md
      - published.md
      - reports.md
      - archives.md
      - clusters.md
  - Models:
      - models/frontier.md
      - models/panels.md
      - models/extensions.md
      - models/dea.md
      - models/pitt-lee.md
      - models/cost-system.md
      - models/ryu-replication.md
      - models/production-system.md
      - models/partial-adjustment.md
      - models/output-distance.md
      - models/input-distance.md
      - models/deposit-demand.md
  - Reference: [measures.md, api.md, benchmarks.md, architecture.md, bibliography.md]
