"""Reports of coupling: alone, beside the lagged tests, compared, and in a group."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import fmri_varme as fv
from fmri_varme.report import methods, tables, viewer
from tests.analysis.reading.test_reading import without_anatomy
from tests.plotting.builders import coupled, numbered, with_arrows
from tests.report.test_report import page_text, said, text_of

LAGGED = re.compile(
    r"\bedges?\b|autoregression|\bsource\b|\btarget\b|published|robust|directed", re.I
)


def test_the_coupling_comes_before_the_lagged_tests(fitted, tmp_path):
    text = page_text(fitted[0], tmp_path)
    order = ["directly coupled", "measurement noise removed", "Every pair.", "pairs.tsv"]
    order += ["directed edges", "Robust test", "Published test", "edges.tsv"]
    order += ["Direct coupling, a method", "vector autoregression", "Effective frames"]
    assert sorted(order, key=text.index) == order


def test_coupling_alone_has_no_word_of_lagged_tests(small_runs, tmp_path):
    text = page_text(fv.analyze(small_runs(0), method="coupling"), tmp_path)
    assert "of 66 tested" in text
    # The ends of a pair's arrow are a source and a target too.
    assert {word.lower() for word in LAGGED.findall(text)} <= {"source", "target"}


def test_a_comparison_describes_only_what_it_compared(fitted, tmp_path):
    text = page_text(fv.compare(*fitted[:2], method="coupling"), tmp_path)
    assert "Direct coupling: s0 minus s1" in text
    assert "Direct coupling: s1" in text
    assert not LAGGED.findall(text)
    assert "coupling" not in text_of(methods.describe(fv.compare(*fitted[:2], method="robust")))


def test_a_group_may_hold_pairs(group, fitted):
    group = replace(group, test=fitted[0].coupling, pooled=None, arrays={}, warnings=(), further={})
    group = replace(group, details=group.details | {"subject_warnings": []})
    described = text_of(methods.describe(group))
    assert not LAGGED.findall(said(group) + described)
    assert "got an arrow" in described
    for called in (True, False):
        decided = group.test.tested
        test = replace(group.test, decided=decided, called=np.triu(decided) & called)
        cautions = said(replace(group, test=test))
        assert ("can give a group false arrows" in cautions) == test.directed.any() == called
    settings = group.details["settings"] | {"effect": "age"}
    slope = replace(group, details=group.details | {"settings": settings})
    assert "direction" not in said(slope)
    assert "arrow" not in text_of(methods.describe(slope))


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
    assert [(*map(without_anatomy, row[:2]), row[-3:-1]) for row in rows[:2]] == [
        ("r0", "r2", direction),
        ("r0", "r1", ("n/a", "n/a")),
    ]
