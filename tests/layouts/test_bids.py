import pytest

from fmri_varme.errors import DataWarning, InputError
from fmri_varme.layouts import find_runs
from tests.layouts.trees import plant, reasons

FSL = "space-MNI152NLin6Asym_res-2_desc-preproc_bold.nii.gz"
ICBM = "space-MNI152NLin2009cAsym_desc-preproc_bold.nii.gz"
NATIVE = "space-T1w_desc-preproc_bold.nii.gz"
DENSE = "space-fsLR_den-91k_bold.dtseries.nii"
NEW, OLD = "desc-confounds_timeseries.tsv", "desc-confounds_regressors.tsv"


def func(stem, *endings):
    folders = [part for part in stem.split("_") if part.startswith(("sub-", "ses-"))]
    return ["/".join([*folders, "func", f"{stem}_{ending}"]) for ending in endings]


def test_one_form_of_each_run_is_chosen_with_its_own_companions(tmp_path):
    masks = [name.replace("preproc_bold", "brain_mask") for name in (ICBM, FSL)]
    for stem in ("ses-a_task-rest_run-1", "ses-a_task-rest_run-10", "ses-b_task-rest_acq-mb"):
        plant(tmp_path, *func(f"sub-01_{stem}", FSL, ICBM, NATIVE, DENSE, NEW, *masks))
    found = find_runs(tmp_path)
    assert sorted((r.session, r.label) for r in found.runs) == [
        ("a", "1"),
        ("a", "10"),
        ("b", "acqmb"),
    ]
    for run in found.runs:
        files = [
            path.name.removeprefix(f"{run.name}_") for path in (run.path, run.confounds, run.mask)
        ]
        assert files == [FSL, NEW, masks[1]]
    assert reasons(found)[f"sub-01_ses-a_task-rest_run-1_{NATIVE}"] == "in T1w space, not MNI"
    assert len(found.skipped) == 9
    (dense,) = find_runs(tmp_path / "sub-01", format="cifti", session="ses-b").runs
    assert (dense.path.name.endswith(DENSE), dense.mask, dense.subject) == (True, None, "01")


def test_the_space_that_every_run_has_is_preferred_and_mixing_is_noted(tmp_path):
    plant(tmp_path, *func("sub-1_task-a", FSL, ICBM), *func("sub-2_task-a", ICBM))
    assert {run.space for run in find_runs(tmp_path).runs} == {"MNI152NLin2009cAsym"}
    assert find_runs(tmp_path, space="MNI152NLin6Asym").subjects == ["1"]
    plant(tmp_path, *func("sub-3_task-a", FSL))
    with pytest.warns(DataWarning, match="mix spaces"):
        find_runs(tmp_path)


@pytest.mark.parametrize(
    ("present", "chosen", "note"),
    [
        ([OLD], OLD, ""),
        ([], None, "_timeseries.tsv and _regressors.tsv"),
        ([OLD, NEW], None, "both"),
    ],
)
def test_confounds_need_exactly_one_match(tmp_path, present, chosen, note):
    plant(tmp_path, *func("sub-1_task-a", FSL, *present), *func("sub-1_task-ab", NEW))
    (run,) = find_runs(tmp_path).runs
    assert run.confounds == (chosen and tmp_path / func("sub-1_task-a", chosen)[0])
    assert note in "".join(run.notes)


def test_native_space_alone_is_explained(tmp_path):
    with pytest.raises(InputError, match="in T1w space, not MNI"):
        find_runs(plant(tmp_path, *func("sub-1_task-a", NATIVE)))


def test_the_most_specific_events_of_the_raw_data_are_found(tmp_path):
    plant(tmp_path, "task-a_events.tsv", *func("sub-1_task-a_run-01", "events.tsv"))
    root = tmp_path / "derivatives" / "fmriprep"
    plant(root, *func("sub-1_task-a_run-1", FSL), *func("sub-1_task-a_run-2", FSL))
    names = [run.events.name for run in find_runs(root).runs]
    assert names == ["sub-1_task-a_run-01_events.tsv", "task-a_events.tsv"]


def test_xcpd_tables_come_with_their_outliers(tmp_path):
    tables = [
        "space-fsLR_seg-Glasser_stat-mean_timeseries.tsv",
        "space-fsLR_atlas-Gordon_stat-mean_timeseries.tsv",
        "space-fsLR_atlas-Gordon_den-91k_stat-mean_timeseries.ptseries.nii",
        "space-fsLR_den-91k_desc-denoised_bold.dtseries.nii",
    ]
    plant(
        tmp_path,
        *func("sub-1_task-a_run-1", *tables, "outliers.tsv"),
        *func("sub-1_task-a", *tables),
    )
    found = find_runs(tmp_path, atlas="gordon")
    (run,) = found.runs
    assert (found.layout, run.format, run.denoised) == ("xcpd", "table", True)
    assert run.path.name == f"sub-1_task-a_run-1_{tables[1]}"
    assert run.outliers.name == "sub-1_task-a_run-1_outliers.tsv"
    assert "concatenates" in reasons(found)[f"sub-1_task-a_{tables[1]}"]
    with pytest.warns(DataWarning, match="Glasser, Gordon"):
        find_runs(tmp_path)
