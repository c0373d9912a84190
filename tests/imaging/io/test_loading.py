import io

import h5py
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from fmri_varme.errors import DataWarning, InputError
from fmri_varme.imaging.atlases.atlas import load_atlas
from fmri_varme.imaging.io.loading import read_runs, read_series
from fmri_varme.imaging.io.readers import is_image
from fmri_varme.imaging.series import RegionSeries
from tests.imaging.builders import autoregression, cortex, quiet, saved
from tests.notices import warns

VALUES = autoregression(40, 3).round(4)
NAMES = ["Précuneus", "V1", "left insula"]
FRAME = pd.DataFrame(VALUES, columns=NAMES)
CLEAN = FRAME.to_csv(sep="\t", index=False)
BARE = FRAME.to_csv(sep=" ", index=False, header=False)
NUMBERED = ["region_001", "region_002", "region_003"]
XCPD = "sub-1_task-rest_run-1_space-fsLR_atlas-Gordon_den-91k_stat-mean_timeseries.tsv"

FORMS = {
    "clean.tsv": (CLEAN, NAMES),
    "UPPER.CSV": (FRAME.to_csv(index=False), NAMES),
    "mark.tsv": (CLEAN.encode("utf-8-sig"), NAMES),
    "wide.txt": (CLEAN.replace("\n", "\r\n").encode("utf-16"), NAMES),
    "unmarked.txt": (CLEAN.encode("utf-16-be"), NAMES),
    "mac.txt": (CLEAN.replace("\n", "\r"), NAMES),
    "german.csv": (FRAME.to_csv(sep=";", decimal=",", index=False), NAMES),
    "quoted.csv": (FRAME.to_csv(decimal=",", index=False), NAMES),
    "title.tsv": ("Subject 1, run 2\t\t\n\n" + CLEAN + "\t\t\n\n", NAMES),
    "units.tsv": (CLEAN.replace("\n", "\n%\t%\t%\n", 1), NAMES),
    "pandas.csv": (FRAME.to_csv(), NAMES),
    "unnamed.csv": (pd.DataFrame(VALUES).to_csv(), NUMBERED),
    "unnamed_no_index.csv": (pd.DataFrame(VALUES).to_csv(index=False), NUMBERED),
    "time.csv": (FRAME.set_axis(np.arange(40) * 0.72).to_csv(index_label="Time (s)"), NAMES),
    "r.txt": (FRAME.set_axis(range(1, 41)).to_csv(sep=" ", index_label=False, quoting=2), NAMES),
    "fslmeants.txt": (BARE.replace(" ", "  ").replace("\n", "  \n"), NUMBERED),
    "commas.txt": (BARE.replace(".", ","), NUMBERED),
    "titled.txt": ("My three regions of interest\n" + BARE, NUMBERED),
    "savetxt.txt": ("# a b c\n" + BARE, ["a", "b", "c"]),
    "afni.1D": ("# written by a program\n# on some day in 2020\n" + BARE, NUMBERED),
    "rois_aal.1D": ("#2001\t#2002\t#2101\n" + BARE.replace(" ", "\t"), ["2001", "2002", "2101"]),
    "cpac.1D": ("#1,#2,#5\n" + BARE.replace(" ", ","), ["1", "2", "5"]),
    "roistats.1D": (
        FRAME.set_axis([("run.nii", f"{n}[?]") for n in range(40)])
        .pipe(lambda f: f.set_axis(pd.MultiIndex.from_tuples(f.index, names=["File", "Sub-brick"])))
        .to_csv(sep="\t", header=["Mean_1", "Mean_2", "Mean_4"]),
        ["Mean_1", "Mean_2", "Mean_4"],
    ),
    "plain.netts": (FRAME.T.to_csv(sep="\t", index=False, header=False), NUMBERED),
    "labels.netts": (FRAME.T.set_axis([3, 8, 9]).to_csv(sep="\t", header=False), ["3", "8", "9"]),
    "ROISignals_s1.txt": (BARE.replace(" ", "\t").replace("\n", "\t\n"), NUMBERED),
}


def written(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def as_npy(folder, values):
    np.save(folder / "run.npy", values)
    return folder / "run.npy"


@pytest.mark.parametrize("name", FORMS)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, name):
    content, names = FORMS[name]
    series = read_series(written(tmp_path / name, content))
    np.testing.assert_array_equal(series.values, VALUES)
    assert (series.names, series.tr) == (names, None)


def test_a_rising_region_is_not_mistaken_for_an_index(tmp_path):
    frame = pd.DataFrame(np.sort(VALUES, axis=0), columns=NUMBERED)
    assert read_series(written(tmp_path / "a.csv", frame.to_csv(index=False))).names == NUMBERED


def test_a_legacy_code_page_is_read_with_a_warning(tmp_path):
    with warns("not_utf8"):
        assert read_series(written(tmp_path / "a.tsv", CLEAN.encode("cp1252"))).names == NAMES


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,b\n1.5,2.5\n3.5\n4.5,5.5\n", "line 3 has 1 cells"),
        ("a,b\n1.5,oops\n3.5,4.5\n5.5,6.5\n", "line 2 holds 'oops'"),
        ("a,b\n1,oops\n3,4\n5,9\n", "line 2 holds 'oops'"),
        ("a,b\noops,1.5\n3.5,4.5\n5.5,2.5\n", "line 2 holds 'oops'"),
        ("a,b\n1.5,2.5\n3.5,\n4.5,1.5\n", "region b is nan in frame 2"),
        ("a;b\n1,234;9,100\n1,230;9,102\n", "decimals or thousands"),
        ("a,a\n1.5,2.5\n0.5,1\n", "duplicate"),
        ("a,b\n1.5,2.5\n#DIV/0!,1\n0.5,4\n", "line 3 holds '#DIV/0!'"),
        ("1,001.5\t1,002.5\n999.5\t998.5\n997.5\t999\n", "line 1 .*thousands"),
        ("1 001.5\t2 002.5\n1 000.5\t2 004.5\n", "line 1 .*thousands"),
        (pd.concat([FRAME, FRAME]).to_csv(index_label="frame"), "frame is not a region"),
        ("a,b\n", "no rows of numbers"),
        ("a,b\n1.5,2.5\n", "too few frames"),
        (b"PK\x03\x04\x00\x00\x08", "ZIP"),
    ],
)
def test_a_bad_table_is_named_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"run.csv.*{cause}"):
        read_series(written(tmp_path / "run.csv", content))


@quiet
@pytest.mark.parametrize("how", ["n/a", "empty", "dropped"])
def test_missing_frames_stay_as_gaps(tmp_path, how):
    frame = FRAME.copy()
    frame.iloc[[7, 8, 20] if how == "dropped" else [0, 7, 8]] = np.nan
    forms = {
        "n/a": frame.to_csv(na_rep="n/a", index=False),
        "empty": frame.to_csv(index=False),
        "dropped": frame.dropna().to_csv(),
    }
    np.testing.assert_array_equal(
        read_series(written(tmp_path / "a.csv", forms[how])).values, frame
    )


@quiet
def test_an_empty_column_keeps_its_place_without_a_header(tmp_path):
    content = FRAME.assign(V1=np.nan).to_csv(index=False, header=False)
    assert read_series(written(tmp_path / "a.csv", content)).used.tolist() == [True, False, True]


@quiet
def test_a_saved_series_gets_its_sidecar_back(tmp_path):
    values = autoregression(20, 264)
    values[:, 5], values[0] = np.nan, np.nan
    series = RegionSeries.from_array(values, tr=0.72, regions=load_atlas().regions)
    series.save(tmp_path / "run.tsv")
    for again in (read_series(tmp_path / "run.tsv", atlas=atlas) for atlas in (None, "power264")):
        np.testing.assert_array_equal(again.values, values)
        pd.testing.assert_frame_equal(again.regions, series.regions)
        assert (again.tr, again.warnings) == (0.72, series.warnings)


@given(
    st.lists(
        st.text("=+-@'\"#,; 01.an/é", min_size=1).filter(str.strip),
        min_size=2,
        max_size=4,
        unique_by=str.strip,
    )
)
def test_awkward_names_of_a_saved_series_come_back(tmp_path_factory, names):
    path, values = tmp_path_factory.getbasetemp() / "names.tsv", autoregression(9, len(names))
    RegionSeries.from_array(values, names=names).save(path)
    series = read_series(path)
    assert series.names == names
    np.testing.assert_array_equal(series.values, values)


def test_numpy_and_matlab_files(tmp_path):
    np.savez(tmp_path / "a.npz", series=VALUES, names=np.array(NAMES), tr=2)
    savemat(tmp_path / "a.mat", {"ROISignals": VALUES, "other": np.eye(4)})
    with h5py.File(tmp_path / "v73.MAT", "w", userblock_size=512) as file:
        file["ts"], file["tr"] = VALUES.T, [[2.0]]
    for path in (as_npy(tmp_path, VALUES), *(tmp_path / n for n in ("a.npz", "a.mat", "v73.MAT"))):
        np.testing.assert_array_equal(read_series(path).values, VALUES)


def test_one_of_several_variables_must_be_named(tmp_path):
    savemat(tmp_path / "a.mat", {"raw": VALUES + 1, "clean": VALUES})
    with pytest.raises(InputError, match=r"raw \(40, 3\), clean"):
        read_series(tmp_path / "a.mat")
    np.testing.assert_array_equal(read_series(tmp_path / "a.mat", variable="clean").values, VALUES)


def test_pickles_and_absurd_sizes_are_refused(tmp_path):
    with pytest.raises(InputError, match="not a plain array"):
        read_series(as_npy(tmp_path, np.array([{}], dtype=object)))
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, claim)
    with pytest.raises(InputError, match="past the limit"):
        read_series(written(tmp_path / "huge.npy", header.getvalue()))


def test_a_3d_array_is_a_list_of_runs(tmp_path):
    path = as_npy(tmp_path, np.stack([VALUES, 2 * VALUES]))
    np.testing.assert_array_equal(read_runs(path)[1].values, 2 * VALUES)
    with pytest.raises(InputError, match=r"2 runs.*read_runs"):
        read_series(path)
    with pytest.raises(InputError, match="runs by frames by regions"):
        read_runs(as_npy(tmp_path, np.stack([VALUES, VALUES], axis=-1)))


@quiet
def test_a_ptseries_has_names_a_tr_and_zeros_for_an_empty_parcel(tmp_path):
    parts = [(name, cortex("left", [n], 3)) for n, name in enumerate(NAMES)]
    axes = nib.cifti2.SeriesAxis(0, 0.8, 40), nib.cifti2.ParcelsAxis.from_brain_models(parts)
    path = saved(nib.Cifti2Image(VALUES * [1, 0, 1], axes), tmp_path / "a.ptseries.nii")
    series = read_series(path)
    assert (series.names, series.tr, series.regions["reason"][1]) == (NAMES, 0.8, "empty")
    np.testing.assert_array_equal(series.values[:, 2], VALUES[:, 2])
    assert [is_image(name) for name in (path, "a.dtseries.nii", "A.NII.GZ")] == [False, True, True]


@pytest.mark.parametrize("deleted", [True, False])
def test_xcpd_outliers_become_gaps(tmp_path, deleted):
    flagged = np.isin(np.arange(40), [0, 11, 12, 39])
    (FRAME[~flagged] if deleted else FRAME).to_csv(tmp_path / XCPD, sep="\t", index=False)
    with warns("frames_may_be_deleted", naming="sub-1_task-rest_run-1_outliers.tsv"):
        read_series(tmp_path / XCPD)
    outliers = tmp_path / "sub-1_task-rest_run-1_outliers.tsv"
    pd.DataFrame({"framewise_displacement": flagged * 1}).to_csv(outliers, index=False)
    series = read_series(tmp_path / XCPD)
    np.testing.assert_array_equal(series.values, np.where(flagged[:, None], np.nan, VALUES))
    assert not series.provenance["motion_regressed"]  # no file lists the regressors
    with pytest.raises(InputError, match="lists 3 frames"):
        read_series(tmp_path / XCPD, outliers=written(tmp_path / "other.tsv", "0\n1\n0\n"))


@quiet
@pytest.mark.parametrize("header", [["d", "a", "c"], ["#40", "#10", "#30"]])
def test_an_atlas_joins_by_name_or_number_and_keeps_absent_regions(tmp_path, header):
    atlas = pd.DataFrame({"id": [10, 20, 30, 40], "name": list("abcd"), "module": list("MMNN")})
    series = read_series(written(tmp_path / "a.txt", " ".join(header) + "\n" + BARE), atlas=atlas)
    np.testing.assert_array_equal(series.values[:, [3, 0, 2]], VALUES)
    assert series.regions["module"].tolist() == list("MMNN")
    assert series.used.tolist() == [True, False, True, True]


def test_an_atlas_that_does_not_fit_is_refused(tmp_path):
    with pytest.raises(InputError, match="has 3 regions, but the atlas power264 has 264"):
        read_series(as_npy(tmp_path, VALUES), atlas="power264")
    with pytest.raises(InputError, match="are not in the atlas"):
        read_series(
            written(tmp_path / "a.tsv", CLEAN), atlas=pd.DataFrame({"name": ["V1", "b", "c"]})
        )


@pytest.mark.parametrize("memory", [0, 0.1, 0.6])
@pytest.mark.parametrize("shape", [(500, 30), (316, 264), (176, 264), (60, 100), (1000, 70)])
def test_a_transposed_table_is_never_taken_silently(tmp_path, shape, memory):
    values = autoregression(*shape, memory)
    values[:, 1:] += 0.3 * values[:, :-1].copy()  # neighbouring regions are alike
    path = as_npy(tmp_path, values.T)
    with pytest.raises((InputError, DataWarning), match="--orientation"):
        read_series(path)
    np.testing.assert_array_equal(read_series(path, orientation="regions-by-frames").values, values)


@pytest.mark.parametrize("memory", [0, 0.1, 0.6])
def test_weak_autocorrelation_needs_no_option(tmp_path, memory):
    assert read_series(as_npy(tmp_path, autoregression(200, 20, memory))).values.shape == (200, 20)
    wide = pd.DataFrame(autoregression(60, 100, memory)).add_prefix("roi")
    assert read_series(written(tmp_path / "a.csv", wide.to_csv(index=False))).values.shape == (
        60,
        100,
    )


def test_row_names_or_the_atlas_turn_a_table_with_a_warning(tmp_path):
    with warns("rows_read_as_regions", naming="rows are named"):
        series = read_series(written(tmp_path / "a.csv", FRAME.T.to_csv()))
    np.testing.assert_array_equal(series.values, VALUES)
    assert series.names == NAMES
    values = autoregression(176, 264)
    with warns("rows_read_as_regions", naming="264 regions"):
        series = read_series(as_npy(tmp_path, values.T), atlas="power264")
    np.testing.assert_array_equal(series.values, values)


@pytest.mark.parametrize(
    ("folder", "shape"), [("glasser360", (1195, 360)), ("aal94", (1200, 94)), ("ica25", (1200, 25))]
)
def test_real_series_need_no_option_and_are_refused_when_transposed(
    real_data, tmp_path, folder, shape
):
    for path in sorted((real_data / f"hcp_rest_{folder}").glob("*.npy"))[:3]:
        runs = read_runs(path)
        assert {run.values.shape for run in runs} == {shape}
        with pytest.raises(InputError, match="transposed"):
            read_series(as_npy(tmp_path, runs[0].values.T))


def test_a_variable_picks_one_subject_of_a_study(tmp_path):
    study = np.array([[VALUES + 2 * subject + side for side in (0, 1)] for subject in range(3)])
    np.savez(path := tmp_path / "study.npz", series=study)
    savemat(last := tmp_path / "study.mat", {"series": study[:, 0].transpose(1, 2, 0)})
    np.testing.assert_allclose(read_series(path, variable="series[2, 1]").values, VALUES + 5)
    np.testing.assert_array_equal(read_series(last, variable="series[:,:,1]").values, VALUES + 2)
    for variable, cause in ((None, "Pick one subject's part"), ("series[3, 0]", "outside")):
        with pytest.raises(InputError, match=cause):
            read_series(path, variable=variable)


def test_a_table_without_a_header_is_not_xcpds_whatever_its_name(tmp_path):
    path = tmp_path / "sub-01_task-rest_space-MNI_seg-Toy_stat-mean_timeseries.tsv"
    np.savetxt(path, values := autoregression(200, 6), delimiter="\t")
    series = read_series(path, tr=2)
    np.testing.assert_allclose(series.values, values)
    assert not series.warnings
