"""A second right answer to each assignment, in a student's manner and unlike the reference.

The tests paste these into the handouts, to show that the marker accepts honest variety.
"""
