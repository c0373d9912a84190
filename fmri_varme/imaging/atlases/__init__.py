"""Atlases, and where their regions lie."""
