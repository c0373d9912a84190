"""From a table of participants to the design matrix of a group."""

from fmri_varme._moved import forward

__getattr__ = forward(__name__)
