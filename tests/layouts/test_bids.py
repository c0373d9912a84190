import json

import pytest

from fmri_varme.errors import InputError
from fmri_varme.layouts import find_runs
from tests.layouts.trees import plant, reasons
from tests.notices import codes, warns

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
    reason = reasons(found)[f"sub-01_ses-a_task-rest_run-1_{NATIVE}"]
    assert (reason.code, reason.values) == ("space_not_taken", {"space": "T1w"})
    assert len(found.skipped) == 9
    (dense,) = find_runs(tmp_path / "sub-01", format="cifti", session="ses-b").runs
    assert (dense.path.name.endswith(DENSE), dense.mask, dense.subject) == (True, None, "01")


def test_the_space_that_every_run_has_is_preferred_and_mixing_is_noted(tmp_path):
    plant(tmp_path, *func("sub-1_task-a", FSL, ICBM), *func("sub-2_task-a", ICBM))
    assert {run.space for run in find_runs(tmp_path).runs} == {"MNI152NLin2009cAsym"}
    with warns("scans_left_out", cause="not_selected", naming="sub-2"):
        assert find_runs(tmp_path, space="MNI152NLin6Asym").subjects == ["1"]
    plant(tmp_path, *func("sub-3_task-a", FSL))
    with warns("mixed_runs", kinds=["MNI152NLin2009cAsym", "MNI152NLin6Asym"]):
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
    assert codes(run.notes) == [*([] if chosen else ["no_confounds"]), "no_mask", "no_events"]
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
    assert reasons(found)[f"sub-1_task-a_{tables[1]}"].code == "concatenation_left_out"
    with warns("form_chosen", entity="atlas", offered=["Glasser", "Gordon"]):
        find_runs(tmp_path)


def chosen(root, **wishes):
    return [run.path.name.removeprefix("sub-1_task-a_") for run in find_runs(root, **wishes).runs]


def test_echoes_are_forms_of_one_run(tmp_path):
    plant(tmp_path, *func("sub-1_task-a", *(f"echo-{n}_{FSL}" for n in "123"), f"part-phase_{FSL}"))
    with warns("form_chosen", offered=["1", "2", "3"], taken=["2"], naming="--select echo="):
        assert chosen(tmp_path) == [f"echo-2_{FSL}"]
    assert chosen(tmp_path, select={"echo": "03"}) == [f"echo-3_{FSL}"]
    assert len(chosen(tmp_path, split_by=["echo"])) == 3
    plant(tmp_path, *func("sub-1_task-a", FSL, f"rec-nordic_{FSL}"))
    assert chosen(tmp_path) == [FSL]
    assert not any(skip.broken for skip in find_runs(tmp_path).skipped)


def test_any_entity_selects(tmp_path):
    names = [f"{acq}run-0{run}_{FSL}" for acq in ("acq-x_", "") for run in "123"]
    plant(tmp_path, *func("sub-1_task-a", *names))
    assert chosen(tmp_path, select={"acq": "x", "run": ["1", "3"]}) == [names[0], names[2]]
    assert chosen(tmp_path, select={"acq": ""}) == names[3:]
    with pytest.raises(InputError, match="acq x, not y"):
        chosen(tmp_path, select={"acq": "y"})
    with pytest.raises(InputError, match=r"no run has aqc.*task, acq, run"):
        chosen(tmp_path, split_by=["aqc"])


def test_giga_says_which_strategy_was_taken(tmp_path):
    names = [f"seg-Toy_desc-denoise{how}_timeseries.tsv" for how in ("Scrubbing.5", "Simple+gsr")]
    plant(tmp_path, *func("sub-1_task-a", *names))
    with warns("form_chosen", taken=["denoiseSimple+gsr"], naming="--select desc="):
        (run,) = find_runs(tmp_path).runs
    assert (run.layout, codes(run.notes)) == ("giga", ["no_events"])
    assert chosen(tmp_path, select={"desc": "denoiseScrubbing.5"}) == names[:1]


def test_xcpds_images_are_taken_for_an_atlas_that_has_no_table(tmp_path):
    image = FSL.replace("preproc", "denoised")
    table = "space-MNI152NLin6Asym_atlas-Gordon_stat-mean_timeseries.tsv"
    smooth = FSL.replace("preproc", "denoisedSmoothed")
    for stem in ("sub-1_task-a_run-1", "sub-1_task-a"):
        plant(tmp_path, *func(stem, image, smooth, table, "outliers.tsv"))
    assert chosen(tmp_path) == [f"run-1_{table}"]
    assert chosen(tmp_path, select={"desc": "denoisedSmoothed"}) == [f"run-1_{smooth}"]
    (run,) = find_runs(tmp_path, atlas="power264").runs
    assert (run.path.name, run.layout) == (f"{run.name}_{image}", "xcpd")
    assert run.outliers.name == "sub-1_task-a_run-1_outliers.tsv"
    plant(tmp_path, *func("sub-2_task-a", image))
    found = find_runs(tmp_path, atlas="Gordon")
    assert (found.subjects, [s.subject for s in found.skipped if s.broken]) == (["1"], ["2"])
    (tedana,) = find_runs(tmp_path, participants=["2"]).runs
    assert not tedana.denoised


def test_two_hemispheres_are_one_run(tmp_path):
    left, right = (f"hemi-{side}_space-fsaverage5_bold.func.gii" for side in "LR")
    plant(tmp_path, *func("sub-1_task-a", left, right), *func("sub-1_task-b", left))
    found = find_runs(tmp_path)
    assert [(run.format, run.partner.name) for run in found.runs] == [
        ("gifti", f"sub-1_task-a_{right}")
    ]
    assert reasons(found)[f"sub-1_task-b_{left}"].code == "hemisphere_missing"
    plant(tmp_path, *func("sub-1_task-a", FSL))
    assert (chosen(tmp_path), chosen(tmp_path, format="gifti")) == ([FSL], [left])


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("sub-1/func/sub-1_task-a_desc-preproc_bold.mnc", "MINC.*mnc2nii"),
        ("sub-1/sub-1_atlas-MIST_desc-simple.h5", "HDF5"),
        ("s01/errts.s01+tlrc.BRIK.gz", "AFNI BRIK.*fit"),
    ],
)
def test_a_study_of_other_formats_is_told_their_names(tmp_path, name, said):
    with pytest.raises(InputError, match=said):
        find_runs(plant(tmp_path, name))


def test_a_scan_with_no_usable_form_is_not_lost_unsaid(tmp_path):
    plant(tmp_path, *func("sub-1_task-a_run-1", FSL, NATIVE), *func("sub-1_task-a_run-2", NATIVE))
    with warns("scans_left_out", cause="space_not_taken", files=[f"sub-1_task-a_run-2_{NATIVE}"]):
        find_runs(tmp_path)


@pytest.mark.parametrize(
    ("maker", "layout"),
    [("giga_connectome", "giga"), ("xcp_d", "xcpd"), ("my_script", "bids"), (None, "xcpd")],
)
def test_a_data_set_s_word_on_its_maker_counts_before_names(tmp_path, maker, layout):
    plant(tmp_path, *func("sub-1_task-a", "space-MNI_atlas-A_desc-6Simple_timeseries.tsv", NEW))
    if maker:
        description = {"GeneratedBy": [{"Name": maker}]}
        (tmp_path / "dataset_description.json").write_text(json.dumps(description))
    (run,) = find_runs(tmp_path).runs
    assert (run.layout, run.confounds) == (layout, None)
    assert ("no_outliers" in codes(run.notes)) == (layout == "xcpd")


@pytest.mark.parametrize(
    ("name", "text", "regressed"),
    [
        ("motion.tsv", "trans_x\n0\n", False),
        ("design.tsv", "global_signal\n0\n", False),
        ("design.tsv", "csf\ttrans_x\n0\t0\n", True),
        ("space-fsLR_desc-denoised_bold.json", '{"NuisanceParameters": "36P"}', True),
    ],
)
def test_motion_counts_as_regressed_only_on_evidence(tmp_path, name, text, regressed):
    plant(tmp_path, *func("sub-1_task-a", "space-fsLR_atlas-A_timeseries.tsv"))
    (tmp_path / func("sub-1_task-a", name)[0]).write_text(text)
    assert find_runs(tmp_path).runs[0].motion_regressed == regressed


def test_two_hashes_are_forms_of_one_scan(tmp_path):
    for code in "ab":
        names = ("space-fsLR_atlas-A_timeseries.tsv", "outliers.tsv")
        plant(tmp_path, *func(f"sub-1_hash-{code}_task-a", *names))
    with warns("form_chosen", entity="hash", taken=["a"]):
        assert len(find_runs(tmp_path).runs) == 1
    (run,) = find_runs(tmp_path, select={"hash": "b"}).runs
    assert run.outliers.name == "sub-1_hash-b_task-a_outliers.tsv"


@pytest.mark.parametrize(
    "name",
    [
        "sub-1/func/task-a/sub-1_task-a_feature-corr_atlas-aal_timeseries.tsv",
        "sub-1/MNINonLinear/Results/task-a_run-1/task-a_run-1.nii.gz",
    ],
)
def test_other_tools_trees_are_pointed_to_fit(tmp_path, name):
    with pytest.raises(InputError, match="to fit") as caught:
        find_runs(plant(tmp_path, name))
    assert "concaten" not in str(caught.value)
    assert "missing" not in str(caught.value)
