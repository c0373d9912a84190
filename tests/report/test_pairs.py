"""Reports of coupling: alone, beside the lagged tests, compared, and in a group."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import fmri_varme as fv
from fmri_varme.report import findings, methods, tables, viewer
from tests.plotting.builders import coupled, numbered, with_arrows
from tests.report.test_report import page_text, text_of

LAGGED = re.compile(
    r"\bedges?\b|autoregression|\bsource\b|\btarget\b|published|robust|directed", re.I
)


def test_the_coupling_comes_before_the_lagged_tests(fitted, tmp_path):
    text = page_text(fitted[0], tmp_path)
    order = ["the coupling test finds", "haemodynamic check", "measurement noise removed"]
    order += ["Every pair.", "Robust test", "Every edge.", "Published test"]
    order += ["pairs.tsv", "edges.tsv", "Effective frames"]
    order += ["Direct coupling, an extension", "vector autoregression"]
    assert sorted(order, key=text.index) == order


def test_coupling_alone_has_no_word_of_lagged_tests(small_runs, tmp_path):
    text = page_text(fv.analyze(small_runs(0), method="coupling"), tmp_path)
    assert "of 66 tested" in text
    # The ends of a pair's arrow are a source and a target too.
    assert {word.lower() for word in LAGGED.findall(text)} <= {"source", "target"}


def test_a_comparison_describes_only_what_it_compared(fitted, tmp_path):
    text = page_text(fv.compare(*fitted[:2], method="coupling"), tmp_path)
    assert "Pairs that differ" in text
    assert "Direct coupling: s1" in text
    assert not LAGGED.findall(text)
    assert "coupling" not in text_of(methods.describe(fv.compare(*fitted[:2], method="robust")))


def test_a_group_may_hold_pairs(group, fitted):
    group = replace(group, test=fitted[0].coupling, pooled=None, arrays={}, warnings=(), further={})
    group = replace(group, details=group.details | {"subject_warnings": []})
    opening = findings.opening(group)
    blocks = [opening[findings.FINDINGS][0], *opening[findings.TRUST], *methods.describe(group)]
    assert not LAGGED.findall(text_of(blocks))
    assert "got an arrow" in text_of(blocks)
    for called in (True, False):
        test = replace(group.test, called=np.triu(group.test.tested) & called)
        cautions = text_of(findings.opening(replace(group, test=test))[findings.TRUST])
        assert ("A common drive can give" in cautions) == test.directed.any() == called
    settings = group.details["settings"] | {"effect": "age"}
    slope = replace(group, details=group.details | {"settings": settings})
    opening = findings.opening(slope)
    assert "direction" not in str(opening[findings.FINDINGS])
    assert "A difference or a slope has no arrows." in text_of(opening[findings.TRUST])
    assert "no arrows were drawn" in text_of(methods.describe(slope))


@pytest.mark.parametrize(("arrow", "direction"), [((0, 2), ("r2", "r0")), ((2, 0), ("r0", "r2"))])
def test_the_viewer_and_the_table_tell_arrows_from_lines(arrow, direction):
    network = coupled(numbered(8, 2), {(0, 2): 9.0, (0, 1): 8.0}).network()
    network = with_arrows(network, arrow)
    (view,) = viewer.connectome(network)
    every, *_ = json.loads(re.search(r"views = (\[\{.*\}\]);", view.page)[1])
    positive, _ = every["traces"]
    assert positive["x"].count(None) == 5 + 1  # a shaft with four barbs, and a line
    assert positive["x"][0] == network.regions["x"][arrow[1]]
    assert "2 pairs, 1 with a direction" in every["note"]
    rows = tables.edge_table([network]).rows
    assert len(rows) == 28
    assert [(*row[:2], row[-2:]) for row in rows[:2]] == [
        ("r0", "r2", direction),
        ("r0", "r1", ("n/a", "n/a")),
    ]
