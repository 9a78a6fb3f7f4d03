"""Reference solutions of the marked assignments.

`instructors/mark/mistakes.py` makes wrong versions by replacing pieces of this text. After an edit
here, run `python -m instructors.mark.publish`, which says if a piece is gone.
"""
