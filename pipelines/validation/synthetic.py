"""Inputs that several of the calibration scripts share."""

from pathlib import Path

import numpy as np
import pandas as pd

import fmri_varme as fv


def template(data: Path, p: int, number: int) -> np.ndarray:
    """A real HCP run with `p` regions: the AAL atlas up to 94, and Glasser's beyond."""
    files = sorted((data / ("hcp_rest_aal94" if p <= 94 else "hcp_rest_glasser360")).glob("*.npy"))
    return np.load(files[number % len(files)])[:, :p].astype(float)


def in_modules(y: np.ndarray, count: int) -> fv.RegionSeries:
    """Label `y`, with consecutive regions in `count` modules M01, M02 and so on."""
    modules = [f"M{1 + j * count // y.shape[1]:02}" for j in range(y.shape[1])]
    return fv.RegionSeries.from_array(y, regions=pd.DataFrame({"module": modules}))


def phase_randomised(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Keep each region's spectrum and destroy every relation between regions."""
    spectrum = np.fft.rfft(y - y.mean(axis=0), axis=0)
    return np.fft.irfft(spectrum * np.exp(2j * np.pi * rng.random(spectrum.shape)), len(y), axis=0)
