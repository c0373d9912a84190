"""What reports say of delays, arrows and the checks on lagged edges."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fmri_varme as fv
from fmri_varme.report import cards, findings, methods, tables
from tests.plotting.builders import coupled, numbered, planted, scattered
from tests.plotting.figures.test_delays import timed
from tests.report.test_report import page_text, text_of


def test_edges_beyond_delays_are_counted_and_listed():
    (answer,) = findings.opening(timed())[findings.FINDINGS]
    assert answer.lead == "1 lagged edge outlasts the haemodynamic check."
    assert "It is r0 → r1" in answer.text
    (card,) = cards.of_test(timed(), timed().network("robust")).cards
    assert "1 beyond regional delays" in card.lines
    table = tables.edge_table([timed().network("robust")])
    assert {row[:2] for row in table.rows if row[-1] == "yes"} == {("r0", "r1")}


def test_arrows_are_counted_listed_and_explained(fitted):
    result, z = coupled(numbered(6), {(0, 2): 9.0, (0, 1): 8.0}), np.zeros((6, 6))
    z[0, 2], z[2, 0] = 7, -7
    test = replace(result.coupling, direction_z=z, clue_code=3 * (z != 0))
    checks = fitted[0].details["diagnostics"]["coupling"] | {"skew_failure": "it is so"}
    result = replace(result, coupling=test, details={"diagnostics": {"coupling": checks}})
    opening = findings.opening(result)
    assert text_of(opening["Findings"][1:]) == (
        "1 connection has a direction. It is r2 → r0. 1 other is undecided. Skew was no clue, "
        "because it is so."
    )
    assert "anatomically true" in text_of(opening[findings.TRUST])
    assert tables.edge_table([result.network()]).rows[0][-4:] == ("r2", "r0", "-7", "lead")
    text = text_of(methods.describe(result))
    for phrase in ("phase of the cross-spectrum", "14, 111-152", "Skew was not used"):
        assert phrase in text


def test_a_failed_check_is_told_once_per_test():
    noise = np.where(np.arange(1560) < 50, 9.0, 0.0)[None]
    result = scattered(numbered(40), 0.05, arrays={"noise_z": noise, "robust_noise_z": noise})
    text = text_of(findings.opening(result)[findings.TRUST])
    assert text.count("FDR does not hold") == len(result.warnings) == 2
    for name in ("published", "robust"):
        assert text.count(f"The {name} test's FDR does not hold") == 1


def test_one_edge_against_none_is_not_more_than_noise():
    result = planted(arrays={"noise_z": np.zeros((3, 264 * 263))})
    assert "too few edges to tell from noise" in text_of(findings.opening(result)[findings.TRUST])


@pytest.mark.parametrize("name", ["subject", "comparison", "group", "two_lags"])
def test_format_1_gives_a_report_that_claims_no_delays(name, tmp_path):
    text = page_text(
        fv.load_result(Path(__file__).parents[1] / "analysis/saved/v1" / name), tmp_path
    )
    for phrase in ("beyond", "cross-spectrum", "correlation and delays"):
        assert phrase not in text.replace("beyond its own", "")
