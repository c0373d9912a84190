"""The time axis survives what other tools did to censored and dummy frames."""

import json

import numpy as np
import pandas as pd
import pytest

import fmri_varme as fv
from fmri_varme import InputError, read_series
from tests.imaging.builders import autoregression, nifti, noise, quiet, saved, spheres
from tests.notices import codes, warns

pytestmark = pytest.mark.filterwarnings("error::fmri_varme.errors.DataWarning")

SCAN = autoregression(60, 3)
BAD = np.isin(np.arange(60), [7, 20, 21, 22, 59])
RUN = "sub-1_task-a"
TABLE = "space-fsLR_atlas-A_stat-mean_timeseries.tsv"
IMAGE = "space-MNI152NLin6Asym_desc-denoised_bold"
SOURCE = f"bids:preprocessed:sub-1/func/{RUN}_desc-preproc_bold.nii.gz"
EVENTS = pd.DataFrame({"onset": [40], "duration": [60], "trial_type": "go"})


@pytest.fixture
def put(tmp_path):
    """Write one of a run's files among a study's derivatives."""

    def write(ending, content):
        path = tmp_path / "derivatives/tool/sub-1/func" / f"{RUN}_{ending}"
        path.parent.mkdir(parents=True, exist_ok=True)
        if ending.endswith(".json"):
            path.write_text(json.dumps(content))
        else:
            frame = pd.DataFrame(content).rename(columns={0: "a", 1: "b", 2: "c"})
            frame.to_csv(path, sep="\t", index=False, na_rep="n/a")
        return path

    return write


def assert_scan(series, without, scan=SCAN):
    np.testing.assert_allclose(series.values, np.where(without[:, None], np.nan, scan), atol=1e-5)


def column(head, cells):
    return "\n".join(map(str, [*head, *cells]))


def table(**columns):
    return pd.DataFrame(columns).to_csv(sep="\t", index=False, na_rep="n/a")


EARLY = np.arange(60) < 21
SPIKES = np.eye(60, dtype=int)[BAD]
FLAGS = {
    "ones censor": column([], BAD * 1),
    "ones keep": column([], ~BAD * 1),
    "keep": column(["keep"], ~BAD),
    "one row": " ".join(map(str, BAD * 1.0)),
    "pandas": pd.Series(BAD).to_csv(),
    "fsl": "\n".join(" ".join(map(str, row)) for row in SPIKES.T),
    "between": table(framewise_displacement=(BAD & EARLY) * 1, denoising=BAD * 1, exact_9=1),
    "hashed": table(**{"framewise_displacement_hash-1a": BAD * 1, "exact_9": 1}),
    "fmriprep": table(
        framewise_displacement=[np.nan, *SCAN[1:, 0]],
        **{f"motion_outlier{n:02}": spike for n, spike in enumerate(SPIKES)},
    ),
}


@pytest.mark.parametrize("deleted", [True, False])
@pytest.mark.parametrize("kind", FLAGS)
def test_flags_of_any_form_give_the_same_gaps(put, tmp_path, kind, deleted, recwarn):
    (tmp_path / "flags.1D").write_text(FLAGS[kind])
    path = put("means.tsv", SCAN[~BAD] if deleted else SCAN)
    assert_scan(series := read_series(path, outliers=tmp_path / "flags.1D"), BAD)
    is_headless = kind in ("ones censor", "ones keep", "one row", "pandas")
    assert len(series.warnings) == (is_headless and not deleted)


def test_a_heading_is_obeyed_and_what_is_unclear_is_refused(put):
    path, most = put("means.tsv", SCAN), np.arange(60) < 40
    assert_scan(read_series(path, outliers=pd.DataFrame({"outlier": most})), most)
    with pytest.raises(InputError, match="half the frames"):
        read_series(path, outliers=np.arange(60) < 30)
    with pytest.raises(InputError, match="frame numbers"):
        read_series(path, outliers=np.flatnonzero(BAD))


@pytest.mark.parametrize("flags_begin", [0, 4])
def test_flags_may_count_the_dummy_frames_or_not(put, flags_begin):
    lost = BAD | (np.arange(60) < 4)
    path = put("means.tsv", SCAN[~lost])
    assert_scan(read_series(path, outliers=lost[flags_begin:], dropped_frames=4), lost)


def test_a_saved_series_is_not_shifted_twice(put, tmp_path):
    read_series(put("means.tsv", SCAN[4:]), dropped_frames=4).save(tmp_path / "saved.tsv")
    assert_scan(read_series(tmp_path / "saved.tsv", dropped_frames=4), np.arange(60) < 4)


def test_an_image_gets_its_deleted_frames_back(put):
    flags, data = put("outliers.tsv", {"framewise_displacement": BAD * 1}), noise(frames=60)
    whole = fv.extract(nifti(data), atlas := spheres((0, 0, 0), (6, 6, 6), (-6, -6, -6))).values
    image = saved(nifti(data[..., ~BAD]), flags.with_name(f"{RUN}_{IMAGE}.nii"))
    assert_scan(fv.extract(image, atlas), BAD, whole)
    assert_scan(fv.extract(nifti(data[..., ~BAD]), atlas, outliers=flags), BAD, whole)


def test_the_name_denoised_proves_nothing(tmp_path):
    image = saved(nifti(noise()), tmp_path / f"{RUN}_{IMAGE}.nii")
    assert fv.extract(image, spheres((0, 0, 0))).processing == fv.Processing()


def test_no_alarm_where_xcpd_had_no_threshold(put):
    path = put(TABLE, SCAN)
    put(f"{IMAGE}.json", {"Sources": [SOURCE, f"bids:xcp_d:{RUN}_outliers.tsv"]})
    with warns("frames_may_be_deleted", naming="outliers.tsv"):
        read_series(path)
    put(f"{IMAGE}.json", {"Sources": [SOURCE, f"bids:xcp_d:{RUN}_design.tsv"]})
    assert read_series(path).processing.writer == "xcpd"


def test_the_motion_file_shows_whether_rows_are_missing(put):
    put("motion.tsv", {"framewise_displacement": np.arange(60) / 100})
    assert read_series(put(TABLE, SCAN)).framewise_displacement[7] == 0.07
    with warns("frames_deleted", tool="XCP-D", n_frames=5):
        read_series(put(TABLE, SCAN[~BAD]))
    put(f"{IMAGE}.json", {"Sources": [SOURCE, f"bids:xcp_d:{RUN}_outliers.tsv"]})
    with warns("interpolated_frames"):
        read_series(put(TABLE, SCAN))


def test_a_concatenation_is_known_by_its_sources(put):
    put("outliers.tsv", {"framewise_displacement": BAD * 1})
    parts = [f"bids:xcp_d:sub-1/func/{RUN}_run-{n}_{TABLE}" for n in (1, 2)]
    put(TABLE.replace(".tsv", ".json"), {"Sources": parts})
    with warns("concatenated_runs", n_runs=2):
        read_series(put(TABLE, SCAN))


def test_xcpd_s_filter_and_tr_come_from_its_image_s_sidecar(put):
    band = {"High-pass cutoff (Hz)": 0.01, "Low-pass cutoff (Hz)": 0.08, "Filter order": 2}
    put(f"{IMAGE}.json", {"RepetitionTime": 0.8, "SoftwareFilters": {"Bandpass filter": band}})
    put("outliers.tsv", {"framewise_displacement": BAD * 1})
    with warns("low_passed_upstream", naming="--disable-bandpass-filter"):
        series = read_series(put(TABLE, SCAN))
    record = series.provenance["upstream"]
    assert (record["tool"], record["high_pass"], record["low_pass"]) == ("XCP-D", 0.01, 0.08)
    assert series.tr == 0.8


@pytest.mark.parametrize("told_by", ["user", "quality file", "raw image", None])
def test_events_stay_in_place_without_the_dummy_frames(put, tmp_path, told_by, recwarn):
    put("outliers.tsv", {"framewise_displacement": [0] * 54})
    if told_by == "quality file":
        put("space-fsLR_desc-linc_qc.tsv", {"mean_fd": [0.1], "num_dummy_volumes": [6]})
    if told_by == "raw image":
        saved(nifti(noise((2, 2, 2), 60)), tmp_path / f"sub-1/func/{RUN}_bold.nii.gz")
    series = read_series(put(TABLE, SCAN[6:]), tr=2, dropped_frames={"user": 6}.get(told_by))
    assert not series.warnings
    series = fv.select_condition(series, EVENTS, "go", delay=0)
    in_doubt = told_by in ("raw image", None)
    doubts = [notice for notice in series.warnings if notice.code != "activation_left_in"]
    assert codes(doubts) == (["dropped_frames_unconfirmed"] if in_doubt else [])
    assert all("--dropped-frames" in notice for notice in doubts)
    if told_by:
        np.testing.assert_allclose(series.values[series.usable], SCAN[20:50])


def test_rows_scrubbed_at_unknown_places_are_named_and_take_no_events(put):
    lost = BAD | (np.arange(60) < 2)
    path = put("seg-A_desc-denoiseScrubbing_timeseries.tsv", SCAN[~lost])
    facts = {"ByMotionScrubbing": 5, "ByNonsteadyStatesDetector": 2}
    facts = {f"NumberOfVolumesDiscarded{key}": count for key, count in facts.items()}
    put("desc-denoiseScrubbing_timeseries.json", facts | {"SamplingFrequency": 0.5})
    with warns("frames_deleted", tool="giga_connectome", n_frames=5):
        series = read_series(path)
    assert series.tr == 2
    with pytest.raises(InputError, match="unknown places"):
        fv.select_condition(series, EVENTS, "go")
    assert_scan(read_series(path, outliers=lost), lost)


def test_any_table_that_is_shorter_than_its_scan_is_doubted(put, tmp_path):
    saved(nifti(noise((2, 2, 2), 60)), tmp_path / f"sub-1/func/{RUN}_bold.nii.gz")
    with warns("shorter_than_scan", n_frames=55, n_scanned=60):
        read_series(path := put("timeseries.tsv", SCAN[~BAD]))
    with warns("dropped_frames_mismatch", n_dropped=2, n_scanned=60):
        read_series(path, dropped_frames=2)


@quiet
def test_a_start_time_that_is_no_number_is_refused(put):
    put("means.json", {"StartTime": "early"})
    with pytest.raises(InputError, match="StartTime"):
        read_series(put("means.tsv", SCAN))
