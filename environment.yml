name: bmrlib
channels:
  - conda-forge
dependencies:
  - python=3.13
  - pip
  - pip:
      - -c constraints.txt
      - -e .[book]
