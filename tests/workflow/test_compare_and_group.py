import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fmri_varme as fv
from fmri_varme.analysis.answers import headline
from tests.workflow.studies import QUICK, command, result_folder, series_with_edge, summary


def test_compare_prints_the_table_and_its_scope(reference, tmp_path):
    sides = [result_folder(reference, number) for number in (1, 2)]
    words = ["-o", tmp_path / "out", "--no-report"]
    ended = command("compare", *sides, *words)
    counts = [
        fv.load_result(side).pairs().query("module_a == module_b == 'DM'")["significant"]
        for side in sides
    ]
    assert re.search(rf"^DM +{counts[0].sum()} +{counts[1].sum()} +15$", ended.out, re.M)
    assert "Unequal counts are not a test." in ended.out
    answers = fv.load_result(tmp_path / "out").answers()
    assert ended.out.startswith(headline(answers).lead)
    assert all(ended.out.count(answer.lead) == 1 for answer in answers)
    assert "up to date" in command("compare", *sides, *words).out
    assert "other inputs" in command("compare", *sides[::-1], *words, status=2).err
    assert "the inputs" in command("compare", *sides, "-o", sides[0], "--overwrite", status=2).err


@pytest.fixture(scope="module")
def members(tmp_path_factory):
    """Six results of `fit`, known by their folders, whose one edge grows with the number."""
    folder = tmp_path_factory.mktemp("members")
    for number in range(6):
        np.save(folder / "series.npy", series_with_edge(number, weight=0.1 * number))
        command("fit", folder / "series.npy", "-o", folder / f"s{number}", *QUICK)
    return [folder / f"s{number}" for number in range(6)]


def test_group_matches_results_to_the_design_by_id(members, tmp_path):
    order = [3, 0, 5, 1, 4, 2]
    design = pd.DataFrame({"participant_id": [f"s{n}" for n in order], "score": order})
    design.to_csv(tmp_path / "design.tsv", sep="\t", index=False)
    words = ["-o", tmp_path / "out", "--design", tmp_path / "design.tsv", "--no-report"]
    command("group", *members, *words, "--no-second-pass")
    estimates = [fv.load_result(member).tests["robust"].estimate[1, 0] for member in members]
    slope = stats.linregress(range(6), estimates).slope
    assert fv.load_result(tmp_path / "out").test.estimate[1, 0] == pytest.approx(slope, rel=1e-4)
    ended = command("group", *members[1:], *words, "--no-second-pass", status=2)
    assert "other inputs" in ended.err
    command("group", *members, *words, "--n-permutations", 99, "--seed", 3, "--overwrite")
    assert summary(tmp_path / "out")["settings"]["n_permutations"] == 99


def test_mixed_denoising_draws_one_warning(members, tmp_path):
    np.save(tmp_path / "series.npy", series_with_edge(9))
    command("fit", tmp_path / "series.npy", "-o", tmp_path / "s9", "--high-pass", "auto", *QUICK)
    for name, others in (("group", members), ("compare", members[:1])):
        ended = command(name, *others, tmp_path / "s9", "-o", tmp_path / name, "--no-report")
        assert ended.err.count("denoised differently") == 1


def test_the_second_pass_is_a_setting_of_the_result(members, tmp_path):
    words = ["group", *members, "-o", tmp_path, "--no-report"]
    command(*words)
    assert "up to date" in command(*words).out
    assert "second_pass was True" in command(*words, "--no-second-pass", status=2).err


@pytest.mark.parametrize(
    ("words", "passed"),
    [
        ([], {}),
        (["--method", "coupling", "--motion", "fd"], {"method": "coupling", "motion": "fd"}),
        (["--no-second-pass"], {"second_pass": False}),
    ],
)
def test_group_passes_on_only_what_was_chosen(members, tmp_path, monkeypatch, words, passed):
    def refuse(results, progress, n_jobs, **options):
        raise fv.InputError(str(sorted(options.items())))

    monkeypatch.setattr("fmri_varme.workflow.commands.group.group_test", refuse)
    wanted = {"drop_missing": False, "fdr": 0.05, "seed": 0} | passed
    ended = command("group", *members, "-o", tmp_path, *words, status=2)
    assert str(sorted(wanted.items())) in ended.err


def test_a_group_takes_a_copied_scan_only_when_told_to(tmp_path):
    for number, seed in enumerate([0, 1, 2, 3, 3]):
        values = fv.simulate_bold(n_frames=100, n_regions=4, seed=seed).series
        fv.analyze(values, method="correlation", subject=f"s{number}").save(tmp_path / f"s{number}")
    words = ["group", *sorted(tmp_path.iterdir()), "-o", tmp_path / "out", "--no-report"]
    assert "--allow-copies" in command(*words, status=2).err
    command(*words, "--allow-copies")
    assert "scans_alike" in [text.code for text in fv.load_result(tmp_path / "out").warnings]
