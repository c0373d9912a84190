"""An explicit option is obeyed, and one that has no effect is named."""

from dataclasses import replace

import numpy as np
import pytest

import fmri_varme as fv
from fmri_varme.workflow.preparing import cleaned
from fmri_varme.workflow.settings import Settings
from fmri_varme.workflow.unused_options import idle_options
from tests.imaging.builders import autoregression, nifti, noise, quiet, spheres
from tests.notices import codes, find
from tests.workflow.studies import QUICK, command

RAMP = np.linspace(0, 12, 100)
TABLE = fv.RegionSeries.from_array(autoregression(100, 3) + RAMP[:, None], tr=2)
DENOISED = replace(TABLE, processing=fv.Processing("xcpd", denoised=True, motion_regressed=True))


@quiet
def test_a_denoised_series_gets_what_is_asked_for_and_no_more():
    np.testing.assert_array_equal(
        cleaned(DENOISED, Settings(), by_default=True).values, TABLE.values
    )
    filtered = cleaned(DENOISED, Settings(high_pass="auto"), by_default=False)
    np.testing.assert_allclose(RAMP @ filtered.values, 0, atol=1e-8)
    cut = cleaned(DENOISED, Settings(dummy_frames=3, fd_threshold=0.2), by_default=True)
    np.testing.assert_allclose(cut.values[3:], TABLE.values[3:] - TABLE.values[3:].mean(axis=0))
    assert not cut.usable[:3].any()
    assert "--fd-threshold" in find(cut.warnings, "unused_option", options=["fd_threshold"])


@pytest.mark.parametrize(
    ("options", "for_tables", "for_images"),
    [
        ({"radius": 4.0, "min_coverage": 0.2}, "--radius --min-coverage", ""),
        ({"orientation": "frames-by-regions"}, "", "--orientation"),
        ({"variable": "x", "delay": 2.0}, "--variable --delay", "--variable --delay"),
        ({"method": "robust", "refit": True, "lags": 2}, "--refit", "--refit"),
        ({"delay": 2.0, "condition": ("go",), "refit": True}, "", ""),
    ],
)
def test_options_without_effect_are_named(options, for_tables, for_images):
    image = fv.extract(nifti(noise()), spheres((0, 0, 0)))
    for run, expected in ((TABLE, for_tables), (image, for_images)):
        notes = idle_options(Settings(**options), [run])
        assert set(codes(notes)) <= {"unused_option"}
        assert [note.split()[0] for note in notes] == expected.split()


def test_fit_leaves_out_a_concatenation_with_its_own_flags(tmp_path):
    runs = {"_run-1": autoregression(80, 3, seed=1), "_run-2": autoregression(90, 3, seed=2)}
    tables, flags = [], []
    for run, values in ({"": np.vstack([*runs.values()])} | runs).items():
        tables.append(tmp_path / f"sub-1_task-a{run}_space-fsLR_atlas-A_timeseries.tsv")
        np.savetxt(tables[-1], values, delimiter="\t", header="a\tb\tc", comments="")
        np.savetxt(path := tmp_path / f"flags{run}.txt", np.arange(len(values)) == 9)
        flags.append(path)
    words = ["--outliers", *flags, "-o", tmp_path / "out", "--method", "robust", *QUICK]
    ended = command("fit", *tables, *words)
    assert "was left out" in ended.err
    record = fv.load_result(tmp_path / "out").record
    assert (len(record.inputs), record.n_pairs) == (2, 79 - 2 + 89 - 2)
