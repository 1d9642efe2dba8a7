"""Pivots whose cost follows the entries that they touch, and not the size of the program."""
