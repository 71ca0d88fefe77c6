format: jb-book
root: chapters/intro
parts:
  - caption: The paper
    numbered: 1
    chapters:
      - file: chapters/introduction
      - file: chapters/manifolds
      - file: chapters/bernstein
      - file: chapters/simulation
      - file: chapters/stock-markets
      - file: chapters/closing-remarks
  - caption: Derivations
    chapters:
      - file: chapters/conditional-law
      - file: chapters/soft-maximum
      - file: chapters/monotonicity
      - file: chapters/lambert-w
      - file: chapters/several-covariates
      - file: chapters/samplers
      - file: chapters/averaged-model
      - file: chapters/equations
      - file: chapters/errata
  - caption: Beyond the paper
    chapters:
      - file: chapters/building
      - file: chapters/your-own-data
      - file: chapters/every-maximum
      - file: chapters/averaged
      - file: chapters/river-floods
      - file: chapters/moving-margins
      - file: chapters/checking
      - file: chapters/exceedances
  - caption: Reference
    chapters:
      - file: chapters/notation
      - file: chapters/files-and-options
      - file: chapters/api
        sections:
          - file: chapters/api/data
          - file: chapters/api/fitting
          - file: chapters/api/questions
          - file: chapters/api/checks
          - file: chapters/api/plots
          - file: chapters/api/models
          - file: chapters/api/studies
          - file: chapters/api/mathematics
      - file: chapters/performance
      - file: chapters/reproducing
      - file: chapters/contributing
      - file: chapters/bibliography
