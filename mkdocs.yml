site_name: niching
theme: readthedocs
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /results/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warnings: false}
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - index.md
  - Your problem:
      - guide.md
      - roots.md
      - fits.md
      - constraints.md
      - structures.md
      - saddles.md
      - sweep.md
      - expensive.md
      - small-budgets.md
      - journal.md
      - clean-answer.md
      - methods.md
      - migrating.md
      - reference.md
  - Our method:
      - hopscotch.md
      - against-scipy.md
      - cec2026.md
      - speed.md
  - The papers:
      - fidelity.md
      - nmmso.md
      - tdme.md
      - hillvallea.md
      - lsea.md
      - rpso-sp.md
      - niching_gas.md
      - field.md
  - Research:
      - experiments.md
      - leaderboard.md
      - problems.md
      - extending.md
      - architecture.md
