format: jb-book
root: book/welcome
parts:
  - caption: Foundations
    numbered: 2
    chapters:
      - file: book/01-epdiff
      - file: book/02-lagrangian
      - file: book/03-particles
  - caption: Collisions
    numbered: 2
    chapters:
      - file: book/04-phase-portraits
      - file: book/05-collisions
      - file: book/06-channel
  - caption: Waves
    numbered: 2
    chapters:
      - file: book/07-dispersion
      - file: book/08-pseudospectral
      - file: book/09-comparison
  - caption: Beyond the paper
    numbered: 2
    chapters:
      - file: book/10-fast-summation
      - file: book/11-matching
      - file: book/12-fronts
      - file: book/13-curves
      - file: book/14-images
  - caption: Appendices
    chapters:
      - file: book/geometry
      - file: book/notation
      - file: book/reading-the-paper
      - file: book/plain
      - file: book/api
      - file: book/instructors
      - file: book/references
