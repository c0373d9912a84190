"""Atlases, readers, confounds and denoising: from a file to a `RegionSeries`."""
