format: jb-book
root: book/chapters/index
defaults:
  numbered: 1
parts:
  - caption: Start here
    chapters:
      - file: book/chapters/tutorial
      - file: book/chapters/own_idea
  - caption: The method
    chapters:
      - file: book/chapters/system
      - file: book/chapters/dimension
      - file: book/chapters/weights
      - file: book/chapters/loss
  - caption: The paper's results
    chapters:
      - file: book/chapters/one_step
      - file: book/chapters/rollouts
      - file: book/chapters/events
      - file: book/chapters/theory
  - caption: The paper's appendices
    chapters:
      - file: book/chapters/convergence
      - file: book/chapters/alpha
      - file: book/chapters/factor
      - file: book/chapters/quantile
      - file: book/chapters/lorenz
      - file: book/chapters/bootstrap
  - caption: The verdict, and why
    chapters:
      - file: book/chapters/scorecard
      - file: book/chapters/difference
      - file: book/chapters/checkpoints
      - file: book/chapters/seeds
      - file: book/chapters/win_rate
  - caption: Beyond the paper
    chapters:
      - file: book/chapters/meaning
      - file: book/chapters/recipe
      - file: book/chapters/ladder
      - file: book/chapters/atlas
      - file: book/chapters/retests
  - caption: Discussion
    chapters:
      - file: book/advice
      - file: book/chapters/report
  - caption: Manual
    chapters:
      - file: book/own_files
      - file: book/chapters/own_data
      - file: book/chapters/how_to
      - file: book/reproduce
      - file: book/training
      - file: book/chapters/speed
      - file: book/contributing
  - caption: Reference
    chapters:
      - file: book/chapters/settings
      - file: book/map
      - file: book/notation
      - file: book/api
      - file: book/chapters/commands
      - file: book/chapters/provenance
      - file: book/references
