# Run `conda env create -f environment.yml` in the root of a clone.
name: daw
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.lock
      - -e .
