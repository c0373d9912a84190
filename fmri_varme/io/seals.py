"""The part of `ownership` that concerns sealed files, under its earlier name."""

from fmri_varme.io.ownership import claims_of, is_sealed, is_whole, sealed, write

__all__ = ["claims_of", "is_sealed", "is_whole", "sealed", "write"]
