"""One join serves files and DataFrames. Column k of `VALUES` is the atlas's region k."""

import warnings

import numpy as np
import pandas as pd
import pytest

from fmri_varme.analysis.subject.inputs import as_series
from fmri_varme.errors import InputError
from fmri_varme.imaging.atlases.atlas import load_atlas
from fmri_varme.imaging.extraction.placement import check_space
from fmri_varme.imaging.io.loading import read_series
from tests.imaging.builders import autoregression, spheres
from tests.notices import warns

pytestmark = pytest.mark.filterwarnings("error::fmri_varme.errors.DataWarning")
VALUES = autoregression(40, 3)
ATLAS = pd.DataFrame({"id": [1, 2, 5], "name": ["7Net_L-V1", "7Net_L-MT", "7Net_R FEF"]})


@pytest.fixture(params=["frame", "file"])
def join(request, tmp_path):
    def join(header, order=(0, 1, 2), atlas=ATLAS):
        frame = pd.DataFrame(VALUES[:, order], columns=header)
        if request.param == "frame":
            return as_series(frame, atlas)[0]
        frame.to_csv(tmp_path / "run.tsv", sep="\t", index=False)
        return read_series(tmp_path / "run.tsv", atlas=atlas)

    return join


@pytest.mark.parametrize(
    "header",
    [
        ["7Net_R FEF", "7Net_L-V1", "7Net_L-MT"],
        ["X7Net_R.FEF", "X7Net_L.V1", "X7Net_L.MT"],
        ["r_fef", "l_v1", "l_mt"],
        [5, 1, 2],
        ["X5", "X1", "X2"],
        ["ROI_5", "ROI_1", "ROI_2"],
    ],
)
def test_reordered_columns_find_their_regions(join, header):
    np.testing.assert_allclose(join(header, (2, 0, 1)).values, VALUES)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        (["7Net_R FEF", "7Net_L-V1", "7Net_L-MY"], "Is '7Net_L-MY' its '7Net_L-MT'"),
        (["insula", "cuneus", "vermis"], "are not the regions of"),
        (["ROI_3", "ROI_1", "ROI_2"], "ROI_3 are not in the atlas"),
        ([2001, 2002, 2101], "are not the regions of"),
    ],
)
def test_position_never_overrules_names_or_numbers(join, header, cause):
    with pytest.raises(InputError, match=cause):
        join(header)


def test_columns_that_only_count_are_joined_by_order(join):
    np.testing.assert_allclose(join(["V1", "V2", "V3"]).values, VALUES)
    with warns("columns_joined_by_order", naming="skips some numbers"):
        np.testing.assert_allclose(join([1, 2, 3]).values, VALUES)
    with warns("columns_joined_by_order", naming="not in order of number"):
        join(["V1", "V2", "V3"], atlas=ATLAS[::-1])
    with warns("columns_joined_by_order"):
        join(list("abc"), atlas=spheres((0, 0, 0), (20, 0, 0), (40, 0, 0)))


def test_a_table_s_background_is_no_column(join):
    atlas = pd.DataFrame({"id": range(4), "name": ["Background", *"abc"]})
    assert join(["V1", "V2", "V3"], atlas=atlas).names == list("abc")


@pytest.mark.parametrize("header", [["R_V1", "L_V1", "L_4"], ["c_ROI", "a_ROI", "b_ROI"]])
def test_xcpd_s_series_get_the_modules_in_their_tree(tmp_path, header):
    table = tmp_path / "atlases" / "atlas-Glasser" / "atlas-Glasser_dseg.tsv"
    name = "sub-1_task-rest_space-fsLR_seg-Glasser_stat-mean_timeseries.tsv"
    path = tmp_path / "sub-1" / "func" / name
    for file in (table, path):
        file.parent.mkdir(parents=True)
    table.write_text(
        "index\tlabel\tcifti_label\tcommunity_mesulam\tcommunity_yeo\n1\tL_V1\ta_ROI\tx\tvisual\n"
        "2\tL_4\tb_ROI\tx\tmotor\n3\tR_V1\tc_ROI\ty\tNone\n"
    )
    pd.DataFrame(VALUES, columns=header).to_csv(path, sep="\t", index=False)
    with warnings.catch_warnings(action="ignore"):  # about its sidecars
        series = read_series(path, tr=2)
    assert series.names == header
    assert series.regions["module"].tolist() == ["None", "visual", "motor"]


@pytest.mark.parametrize("space", ["MNIInfant", "MNIInfant+2", "MNIPediatricAsym"])
def test_a_child_s_template_is_not_adult_mni(tmp_path, space):
    with pytest.raises(InputError, match="not the adult MNI template"):
        check_space(load_atlas(), space, False, "bold.nii")
    (path := tmp_path / f"space-{space}_points.csv").write_text("x,y,z\n1,2,3\n")
    assert check_space(load_atlas(path), space, False, "bold.nii") == []
    with pytest.raises(InputError, match="Use one space for both"):
        check_space(load_atlas(path), "MNI152NLin6Asym", False, "bold.nii")
    (note,) = check_space(load_atlas(spheres((1, 2, 3))), space, False, "bold.nii")
    assert (note.code, note.values["space"]) == ("image_not_adult_mni", space)


def test_a_module_is_one_however_its_accent_is_stored():
    atlas = load_atlas(ATLAS.assign(module=["R\u00e9seau", "Re\u0301seau", None]))
    assert atlas.regions["module"].tolist() == ["R\u00e9seau", "R\u00e9seau", None]
