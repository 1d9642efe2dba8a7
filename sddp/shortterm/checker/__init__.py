"""Holds a schedule against the limits of its case.

It reads the case's keys and the result tables. It uses none of the code that builds the models,
and none of what the parts of a case work out for that code, so a fault there cannot hide itself.
"""
