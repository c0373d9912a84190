"""What a group's report says of its model, its subjects and their motion."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fmri_varme as fv
from fmri_varme.report import findings, methods
from fmri_varme.report.blocks import Text
from tests.report.test_report import page_text, text_of

MOTION = {"source": "fd", "held_fixed": False, "effect_r": 0.1, "effect_p": 0.8, "map_r": 0.25}
MOTION |= {"n_related": 3, "n_surviving": 1}


def with_details(group, settings=(), **details):
    settings = group.details["settings"] | dict(settings)
    return replace(group, details=group.details | details | {"settings": settings})


def trust(group):
    return text_of(findings.opening(group)[findings.TRUST])


def said(group):
    return text_of(methods.describe(group))


@pytest.fixture(scope="module")
def found(group):
    """A group with exactly two findings."""
    decided = np.zeros_like(group.test.significant)
    decided[1:3, 0] = True
    return replace(group, test=replace(group.test, decided=decided))


def test_an_overall_test_has_no_sign_and_names_stay_text(fitted, tmp_path, monkeypatch):
    monkeypatch.setattr("fmri_varme.report.blocks.Picture.of", lambda _, *words: Text(words[1]))
    column, ids = "<b>dx</b>", [result.subject for result in fitted]
    design = pd.DataFrame({"participant_id": ids, column: ["<i>a", "$b_$", "c"] * 2})
    group = fv.group_test(fitted, design)
    group = replace(group, test=replace(group.test, decided=np.eye(12, k=-1, dtype=bool)))
    # These regions are uncorrelated, and so have no delays of their own.
    group = replace(group, regions=group.regions.assign(delay=0.1))
    monkeypatch.setattr("fmri_varme.report.gallery.pictures", lambda *shown: [])
    text = page_text(group, tmp_path)
    assert f"{column}: categories" in text
    assert "F on 2 and 3 degrees of freedom, which has no sign" in text
    assert "positive" not in text
    assert "<i>a" not in (tmp_path / "report.html").read_text("utf-8")
    for figure in (fv.plot_delays(group), fv.plot_glass_brain(group)):
        labels = [own.get_text() for own in figure.findobj(lambda own: hasattr(own, "get_text"))]
        assert not [label for label in labels if "positive" in label or "later" in label]


def test_no_subject_s_warning_is_dropped(fitted):
    text = "The robust test finds 40 edges here, and as many in noise."
    warned = [replace(result, notes=(text,) * (n < 2)) for n, result in enumerate(fitted)]
    words = trust(fv.group_test(warned))
    assert words.count(text) == 1
    assert f"Warning in 2 of 6 subjects. {text} It concerns s0, s1." in words


def test_motion_is_shown_and_flagged(found):
    assert "not checked against head motion" in trust(with_details(found, motion=None))
    words = trust(with_details(found, motion=MOTION))
    for phrase in ("(fd) was not held", "r = 0.10, p = 0.8", "3 edges", "0.25", "1 of the 2 edges"):
        assert phrase in words
    assert "may be due to motion" not in words
    for change in ({"effect_p": 0.01}, {"n_surviving": 0, "effect_r": None, "effect_p": None}):
        assert "may be due to motion" in trust(with_details(found, motion=MOTION | change))
        held = MOTION | change | {"held_fixed": True}
        assert "may be due to motion" not in trust(with_details(found, motion=held))


def test_the_second_pass_is_described_only_if_it_ran(group):
    ran = with_details(group, second_pass={"controls_per_region": 2.5, "noise_removed": 0.4})
    assert "conditioning sets common to the group (2.5 per region" in said(ran)
    assert "own selected sources." not in trust(ran).partition("An edge is")[0]
    older = replace(with_details(group, second_pass=None), further={})
    assert "second pass" not in said(older)
    assert "conditional only on each subject's own selected sources" in trust(older)


def test_the_methods_follow_the_model(group):
    formula = with_details(group, {"formula": "dx * age", "covariates": ["dx", "dx:age"]})
    assert "the terms dx * age tested" in said(formula)
    assert "holding" not in said(formula)
    twins = with_details(group, {"families": "kin"})
    assert "cluster-robust (CR2), by family (kin)" in said(twins)
    assert "Freedman" not in said(twins)
    twins = with_details(twins, design={})  # as in format 1
    assert "cluster-robust" not in said(twins)
    assert "flipped the signs of whole families (kin)" in said(twins)
