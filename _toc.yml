format: jb-book
root: book/chapters/index
parts:
  - caption: The verdict
    chapters:
      - file: book/chapters/scorecard
      - file: book/advice
  - caption: The method
    chapters:
      - file: book/chapters/system
      - file: book/chapters/dimension
      - file: book/chapters/weights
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
  - caption: A closer look
    chapters:
      - file: book/chapters/seeds
      - file: book/chapters/win_rate
      - file: book/chapters/loss
      - file: book/chapters/checkpoints
      - file: book/chapters/meaning
      - file: book/chapters/recipe
  - caption: Your own data
    chapters:
      - file: book/own_files
      - file: book/chapters/own_data
      - file: book/chapters/how_to
  - caption: Manual
    chapters:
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
