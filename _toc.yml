# The top level is the main path. A page of details goes under the chapter that it serves.
format: jb-book
root: book/chapters/index
parts:
  - caption: Start here
    numbered: 1
    chapters:
      - file: book/chapters/tutorial
      - file: book/chapters/own_idea
  - caption: The method
    numbered: 1
    chapters:
      - file: book/chapters/system
      - file: book/chapters/dimension
        sections:
          - file: book/chapters/convergence
          - file: book/chapters/meaning
      - file: book/chapters/weights
      - file: book/chapters/loss
  - caption: The paper's results
    numbered: 1
    chapters:
      - file: book/chapters/one_step
      - file: book/chapters/rollouts
        sections:
          - file: book/chapters/seeds
          - file: book/chapters/alpha
          - file: book/chapters/factor
          - file: book/chapters/quantile
          - file: book/chapters/lorenz
      - file: book/chapters/events
        sections:
          - file: book/chapters/bootstrap
          - file: book/chapters/win_rate
      - file: book/chapters/theory
  - caption: The verdict, and why
    numbered: 1
    chapters:
      - file: book/chapters/scorecard
      - file: book/chapters/difference
        sections:
          - file: book/chapters/checkpoints
          - file: book/chapters/retests
  - caption: Beyond the paper
    numbered: 1
    chapters:
      - file: book/chapters/ladder
        sections:
          - file: book/chapters/recipe
      - file: book/chapters/atlas
      - file: book/chapters/refit
  - caption: Discussion
    numbered: 1
    chapters:
      - file: book/advice
      - file: book/chapters/report
  - caption: Manual and reference
    numbered: 1
    chapters:
      - file: book/chapters/how_to
        sections:
          - file: book/own_files
          - file: book/chapters/own_data
      - file: book/reproduce
        sections:
          - file: book/training
          - file: book/chapters/speed
          - file: book/chapters/provenance
          - file: book/contributing
      - file: book/api
        sections:
          - file: book/chapters/commands
      - file: book/map
        sections:
          - file: book/chapters/settings
          - file: book/notation
          - file: book/references
