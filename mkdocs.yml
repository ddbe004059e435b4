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
  - Which halo, mass and radius?: definitions.md
  - Walkthroughs:
      - Halos and mass functions: walkthroughs/halos.md
      - Subhalos and their orbits: walkthroughs/subhalos.md
      - Galaxies: walkthroughs/galaxies.md
      - A zoom's target: walkthroughs/zoom.md
      - A run that is larger than memory: walkthroughs/large.md
      - All recipes: recipes.md
  - Guides:
      - Datasets and units: datasets.md
      - A halo's particles: particles.md
      - Measuring any field: measuring.md
      - Plotting: plotting.md
      - Tracking and merger trees: trees.md
      - Running a series: series.md
      - MPI: mpi.md
      - Moving from other finders: moving.md
  - How it works:
      - Method: method.md
      - Validation: validation.md
      - Performance: performance.md
  - Reference:
      - Parameters: parameters.md
      - Fields: fields.md
      - File format: format.md
      - API: api.md
      - Architecture and contributing: contributing.md
