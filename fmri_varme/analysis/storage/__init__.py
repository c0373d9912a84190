"""A result's folder. docs/outputs.md describes the format."""

from fmri_varme._moved import forward

__getattr__ = forward(__name__)
