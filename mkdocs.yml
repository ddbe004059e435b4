site_name: yt_boundhalo
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: "*.py"
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Quick start: index.md
  - Recipes: recipes.md
  - Method: method.md
  - Parameters: parameters.md
  - Fields: fields.md
  - Datasets and units: datasets.md
  - A halo's particles: particles.md
  - Plotting: plotting.md
  - Tracking and merger trees: trees.md
  - Running a series: series.md
  - MPI: mpi.md
  - Validation: validation.md
  - Performance: performance.md
  - Moving from other finders: moving.md
  - File format: format.md
  - API: api.md
  - Architecture and contributing: contributing.md
