"""From an image and an atlas to region means."""

from fmri_varme._moved import forward

__getattr__ = forward(__name__)
