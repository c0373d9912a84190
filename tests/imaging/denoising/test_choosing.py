import json

import numpy as np
import pandas as pd
import pytest

from fmri_varme.errors import InputError
from fmri_varme.imaging.denoising.regression import denoise
from tests.imaging.builders import autoregression
from tests.imaging.denoising.test_denoising import FRAMES, MOVES, SERIES, TABLE, record
from tests.notices import warns

OTHER = autoregression(FRAMES, 10, seed=7)
NAMES = [f"a_comp_cor_{number:02}" for number in range(10)]
COMPONENTS = pd.DataFrame(OTHER, columns=NAMES)


@pytest.mark.parametrize(
    ("confounds", "options", "code", "values"),
    [
        (TABLE.assign(csf=OTHER[:, 0]), {"columns": "csf"}, "motion_not_regressed", {}),
        (
            [TABLE, pd.DataFrame({"pulse": OTHER[:, 0]})],
            {},
            "confounds_unused",
            {"columns": ["pulse"]},
        ),
        (OTHER[:, :2], {"strategy": "none"}, "confounds_unused", {}),
        (
            pd.DataFrame({"a": np.ones(FRAMES)}),
            {"columns": "a"},
            "confounds_constant",
            {"columns": ["a"]},
        ),
        (None, {"motion_format": "spm"}, "unused_option", {"options": ["motion_format"]}),
        (TABLE.assign(framewise_displacement=0), {"motion_format": "hcp"}, "unused_option", {}),
        (np.hstack([MOVES, OTHER[:, :6]]), {"motion_format": "spm"}, "motion_columns_unread", {}),
        (None, {"task_conditions": ["story"]}, "unused_option", {"options": ["task_conditions"]}),
        (None, {"high_pass": 0.001}, "high_pass_too_low", {"high_pass": 0.001}),
        (
            COMPONENTS.iloc[:, :3].assign(c_comp_cor_00=0),
            {"strategy": "compcor"},
            "few_compcor_components",
            {"n_components": 3},
        ),
    ],
)
def test_what_is_not_done_is_said(confounds, options, code, values):
    with warns(code, **values):
        denoise(SERIES, confounds, **options)


def test_columns_beside_a_strategy_need_no_warning():
    table = TABLE.assign(csf=OTHER[:, 0])
    for strategy, count in (("none", 0), ("motion6", 6)):
        result = denoise(SERIES, table, strategy=strategy, columns=["csf"], high_pass=None)
        assert len(record(result)["regressors"]) == count + 1
        assert not result.warnings


def test_tissue_files_do_not_go_unused_unsaid(tmp_path):
    np.savetxt(tmp_path / "rp_a.txt", MOVES)
    np.savetxt(tmp_path / "run_WM.txt", OTHER[:, 0])
    with warns("confounds_unused", source=str(tmp_path / "run_WM.txt"), naming="add tissue"):
        denoise(SERIES, sorted(tmp_path.iterdir()))


def test_compcor_takes_the_combined_mask_or_says_that_it_cannot_tell(tmp_path):
    COMPONENTS.to_csv(path := tmp_path / "confounds.tsv", sep="\t", index=False)

    def taken(*masks):
        content = {name: {"Mask": mask} for name, mask in zip(NAMES, masks, strict=False)}
        path.with_suffix(".json").write_text(json.dumps(content))
        return record(denoise(SERIES, path, strategy="compcor", high_pass=None))["regressors"]

    with warns("compcor_mask_unknown"):
        denoise(SERIES, path, strategy="compcor")
    assert taken(*["CSF"] * 5, *["combined"] * 5) == NAMES[5:]
    with pytest.raises(InputError, match="no a_comp_cor column is of the combined mask"):
        taken(*["CSF"] * 10)
