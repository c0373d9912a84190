"""Confounds, drift and task events: removing them, and censoring frames."""

from fmri_varme._moved import forward

__getattr__ = forward(__name__)
