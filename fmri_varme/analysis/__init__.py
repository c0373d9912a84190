"""Labelled results: one analysis, its modules, comparisons and groups."""
