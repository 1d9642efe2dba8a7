"""Whole jobs, from a case to a folder of results. Each command is one call here."""
