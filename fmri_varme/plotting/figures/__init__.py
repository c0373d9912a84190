"""The plot functions."""
