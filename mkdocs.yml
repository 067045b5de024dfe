# For Zensical. `make docs` first copies docs/ to the folder below; see docs/stage.py.
docs_dir: build/docs
site_name: quadhedge
site_description: Learn to hedge options
use_directory_urls: false  # so that site/index.html works without a server

theme:
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            members: false
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }

nav:
  - index.md
  - Tutorials:
      - tutorials/environment.md
      - tutorials/term-sheet.md
      - tutorials/backtest.md
  - Guides:
      - guides/problem.md
      - guides/training.md
      - guides/evaluation.md
      - guides/python.md
      - guides/environment.md
      - guides/own-agents.md
      - guides/own-networks.md
      - guides/books.md
      - guides/term-sheets.md
      - guides/notes.md
      - guides/underlyings.md
      - guides/real-prices.md
      - guides/chains.md
      - guides/products.md
      - guides/one-position.md
      - guides/advice.md
      - guides/studies.md
      - guides/extending.md
  - Methods:
      - methods/dtsoc.md
      - methods/rl-qh.md
      - methods/learners.md
      - methods/rules.md
      - methods/simulation.md
      - methods/underlyings.md
      - methods/quotes.md
      - methods/chain-training.md
      - methods/intervals.md
  - Results:
      - results/index.md
      - results/simulated.md
      - results/leaderboard.md
      - results/payoffs.md
      - results/paper.md
      - results/published.md
      - results/notes.md
      - results/underlyings.md
      - results/term-sheet.md
      - results/real-data.md
      - results/listed-hedges.md
      - results/speed.md
  - Reference:
      - reference/glossary.md
      - hedging_env: reference/hedging_env.md
      - agents: reference/agents.md
      - hedging_lab: reference/hedging_lab.md
      - reference/inputs.md
      - reference/outputs.md
      - reference/formats.md
  - architecture.md
