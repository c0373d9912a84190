"""One effect across subjects."""

from fmri_varme._moved import forward

__getattr__ = forward(__name__)
