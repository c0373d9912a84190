"""Figures and reports survive a nilearn without the parts that it does not promise to keep."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

from fmri_varme.plotting.drawing import outline
from fmri_varme.report import viewer
from fmri_varme.report.blocks import Text, Viewer
from tests.notices import warns
from tests.plotting.builders import planted


@pytest.fixture(autouse=True)
def uncached(monkeypatch):
    monkeypatch.setattr(outline, "_outline", outline._outline.__wrapped__)
    monkeypatch.setattr(viewer, "_empty_page", viewer._empty_page.__wrapped__)


@pytest.mark.parametrize("direction", "xyz")
@pytest.mark.parametrize("module", [None, SimpleNamespace(plot_brain_schematics=lambda *_: None)])
def test_an_ellipse_stands_where_the_outline_would(monkeypatch, direction, module):
    points = np.concatenate([path.vertices for _, path in outline._nilearn_outline(direction)])
    monkeypatch.setitem(sys.modules, "nilearn.plotting.glass_brain", module)
    with warns("no_brain_outline", RuntimeWarning):
        ((_, ellipse),) = outline._outline(direction)
    corners = [points.min(axis=0), points.max(axis=0)]
    np.testing.assert_allclose(ellipse.get_extents().get_points(), corners, atol=12)  # mm


@pytest.mark.parametrize("page", [None, SimpleNamespace(get_standalone=lambda: "<body></body>")])
def test_a_sentence_stands_for_a_viewer_that_would_not_work(monkeypatch, page):
    network = planted().network()
    assert [type(block) for block in viewer.connectome(network)] == [Viewer]
    monkeypatch.setattr("nilearn.plotting.view_markers", lambda *_: page)
    assert [type(block) for block in viewer.connectome(network)] == [Text]
