"""Commands on the folders of the last release, and the compact form of a subject."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fmri_varme as fv
from tests.analysis.subjects import series
from tests.workflow.studies import command, summary

QUIET = ("--no-report", "--no-diagnostics")


def fit(folder, number, *words):
    return command("fit", folder / f"{number}.npy", "-o", folder / f"s{number}", *QUIET, *words)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    for number in range(7):
        np.save(folder / f"{number}.npy", series(number, frames=300).values)
        fit(folder, number)
    return folder


@pytest.fixture
def folder(made, tmp_path):
    return shutil.copytree(made, tmp_path / "copy")


def as_released(folder, **changes):
    """Save a result again as version 0.1.0 would have: with its default methods alone."""
    result = fv.load_result(folder)
    origin = result.details["origin"]
    options = origin["options"] | {"version": "0.1.0"}
    options.pop("every_method", None)
    details = result.details | {"origin": origin | {"options": options}}
    replace(result, details=details, further={}, **changes).save(folder)


def test_a_released_subject_gains_the_correlation_and_keeps_its_numbers(folder):
    edges = (folder / "s0" / "edges.tsv").read_bytes()
    as_released(folder / "s0")
    assert "correlation" not in summary(folder / "s0")
    assert "correlation added" in fit(folder, 0).out
    assert "correlation_z" in (folder / "s0" / "pairs.tsv").read_text()
    assert (folder / "s0" / "edges.tsv").read_bytes() == edges
    assert "up to date" in fit(folder, 0).out


def test_a_subject_changes_its_form_only_when_asked(folder):
    edges = folder / "s0" / "edges.tsv"
    table = edges.read_bytes()
    fit(folder, 0, "--compact")
    assert not edges.exists()
    assert "up to date" in fit(folder, 0).out
    fit(folder, 0, "--fdr", 0.1)
    assert not edges.exists()
    fit(folder, 0, "--no-compact")
    assert edges.read_bytes() == table


@pytest.mark.parametrize("name", ["compare", "group"])
def test_a_released_default_gains_every_method(folder, name):
    inputs = [folder / f"s{n}" for n in range(2 if name == "compare" else 7)]
    words = (name, *inputs, "-o", folder / "out", "--no-report")
    printed = command(*words).out
    assert printed.index("coupling test") < printed.index("robust test")
    no_leads = {
        "arrays": fv.load_result(folder / "out").findings["robust"].arrays
        | {"lead_z": np.zeros((9, 9))}
    }
    as_released(folder / "out", **(no_leads if name == "group" else {}))
    assert "up to date" not in command(*words).out
    assert fv.load_result(folder / "out").methods == ["coupling", "correlation", "robust"]
    assert "up to date" in command(*words).out


def test_a_released_group_s_checked_edges_change_only_with_overwrite(folder):
    words = ("group", *(folder / f"s{n}" for n in range(7)), "-o", folder / "out", "--no-report")
    command(*words)
    group = fv.load_result(folder / "out")
    arrays = {k: v for k, v in group.arrays.items() if k != "coupling_sign"}
    as_released(folder / "out", arrays=arrays | {"lead_z": 9 * np.sign(group.test.z)}, measures={})
    edges = fv.load_result(folder / "out").edges()
    assert edges["beyond_delays"].any()
    assert "--overwrite" in command(*words).err
    pd.testing.assert_frame_equal(fv.load_result(folder / "out").edges(), edges)
    command(*words, "--overwrite")
    pd.testing.assert_frame_equal(
        fv.load_result(folder / "out").edges(), group.edges(), check_dtype=False
    )


def test_plot_draws_every_method(folder):
    paths = command("plot", folder / "s0", "-o", folder / "figures").out.split()
    names = [path.rpartition("desc-")[2].removesuffix("Matrix_figure.png") for path in paths]
    assert names[:4] == ["coupling", "correlation", "robust", "published"]
