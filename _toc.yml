format: jb-book
root: book/index
parts:
  - caption: Chapters
    numbered: 1
    chapters:
      - file: book/01-five-minutes
      - file: book/02-by-hand
      - file: book/03-optimal-stopping
      - file: book/04-decision-functions
      - file: book/05-exposure
      - file: book/06-methods
      - file: book/07-default-aware-exercise
      - file: book/08-netting
      - file: book/09-future-cva
      - file: book/10-the-paper
      - file: book/11-speed
      - file: book/12-swaps
      - file: book/13-your-own
  - caption: Teaching
    chapters:
      - file: book/teaching/instructors
      - file: book/teaching/lab
      - file: book/teaching/homework
  - caption: Reference
    chapters:
      - file: book/reference/api
      - file: book/reference/notation
      - file: book/reference/conventions
      - file: book/reference/benchmarks
      - file: book/reference/bibliography
      - file: book/reference/contributing
