"""The report in a real browser."""

import io
import shutil
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot

import fmri_varme as fv
from tests.plotting.builders import AWKWARD, awkward, coupled, numbered, planted, power, scattered

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--enable-unsafe-swiftshader",  # WebGL without a graphics card
]


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a result's report, and fails on any error, dialog or request."""
    page, path, faults = browser.new_page(offline=True), tmp_path / "report.html", []
    page.set_default_timeout(60_000)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    local = (path.as_uri(), "data:")
    page.on("request", lambda request: request.url.startswith(local) or faults.append(request.url))

    def open_report(result):
        page.goto(fv.write_report(result, path).as_uri())
        assert path.stat().st_size < 10_000_000
        return page

    yield open_report
    page.close()
    assert not faults


def column(page, number):
    return page.locator(f"#edges td:nth-child({number})").all_text_contents()


def started_viewer(page):
    viewer = page.frames[1]
    assert not viewer.locator("#connectome-plot").count()  # until it is unfolded
    page.get_by_text("In 3-D", exact=True).click()
    page.locator("iframe").scroll_into_view_if_needed()
    viewer.wait_for_function(
        "() => window.$?.('#connectome-plot')[0]?.data?.at(-1).mode == 'lines'"
    )
    return viewer


def test_thousands_of_edges_sort_filter_and_draw(visit):
    page = visit(scattered(power(), 0.2))
    viewer = started_viewer(page)
    page.click("#finding-1 summary")
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 500)")
    assert "The strongest 3,000 of" in page.inner_text("#edges .aside")
    sources, modules = column(page, 1), list(zip(column(page, 3), column(page, 4), strict=True))

    page.fill("#edges input", "source:vs target:DM")
    assert set(zip(column(page, 3), column(page, 4), strict=True)) == {("VS", "DM")}
    assert page.inner_text("#edges output") == f"{modules.count(('VS', 'DM'))} of 3000 rows"
    for descending in (False, True):
        page.click("#edges th:nth-child(6)")
        z = [float(text) for text in column(page, 6)]
        assert z == sorted(z, reverse=descending)
        assert min(z) < 0 < max(z)
    page.fill("#edges input", "")
    assert sorted(column(page, 1)) == sorted(sources)

    page.locator("iframe").scroll_into_view_if_needed()
    viewer.locator("#opacity-range").fill("10")
    markers = viewer.evaluate("$('#connectome-plot')[0].data.find(t => /markers/.test(t.mode))")
    np.testing.assert_allclose([markers[axis] for axis in "xyz"], power()[["x", "y", "z"]].T)
    assert (set(markers["marker"]["size"]), len(set(markers["marker"]["color"]))) == ({4, 9}, 14)
    viewer.select_option("#select-view", "top")
    picture = viewer.locator("#connectome-plot").screenshot()
    red, _, blue = pyplot.imread(io.BytesIO(picture))[..., :3].T
    assert np.sum(red - blue > 0.3) > 500  # positive arrows
    assert np.sum(blue - red > 0.3) > 500  # negative ones


def test_the_viewer_shows_each_method(visit):
    pairs = coupled(power(), {(0, 1): 9.0, (2, 3): 8.0, (4, 5): -8.0})
    viewer = started_viewer(visit(replace(planted(), coupling=pairs.coupling)))
    drawn = {}
    for name in viewer.locator("#select-method option").all_text_contents()[::-1]:
        viewer.select_option("#select-method", label=name)
        traces = viewer.evaluate(
            "$('#connectome-plot')[0].data.filter(t => t.mode == 'lines' && t.x)"
        )
        drawn[name] = [trace["x"].count(None) for trace in traces[-2:]]
        assert name.lower() in viewer.inner_text("#note")
    # Positive and negative segments: one for a pair, and five for an arrow.
    assert drawn == {"Coupling test": [2, 1], "Robust test": [5, 0], "Published test": [5, 0]}


def test_names_stay_text(visit):
    page = visit(awkward())
    assert page.inner_text("h1").startswith(" ".join(AWKWARD[:4]))
    page.click("#finding-1 summary")
    assert all(f"({name}0)" in " ".join(column(page, 1)) for name in AWKWARD[:4])
    assert page.locator("script").count() == 1
    viewer = started_viewer(page)
    for width in (0, 600):  # nilearn's viewer fails if it is ever given no room
        page.evaluate(f"document.querySelector('iframe').style.width = '{width}px'")
        viewer.evaluate("dispatchEvent(new Event('resize'))")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize("n_warnings", [1, 12])
def test_the_first_screen_has_the_answer_a_figure_and_any_warning(visit, n_warnings):
    notes = tuple(f"Mind gap {number}." for number in range(n_warnings))
    result = replace(coupled(power()[:30], {(0, 1): 9.0}), notes=notes)
    page = visit(result)
    page.set_viewport_size({"width": 1100, "height": 900})
    assert page.inner_text(".headline") == result.answers()[0].lead
    for part in (".headline", ".caution", "img"):
        box = page.locator(part).first.bounding_box()
        assert box["y"] + box["height"] < 900
    assert all(page.get_by_text(note).is_visible() for note in notes)
    assert page.locator("img:visible").count() == 1


def test_folds_are_printed_and_copied(visit):
    regions = numbered(12)
    result = replace(scattered(regions, 0.2), coupling=coupled(regions, {(0, 1): 9.0}).coupling)
    page = visit(result)
    coupling, lagged = result.answers()
    page.evaluate("() => { navigator.clipboard.writeText = async (text) => window.copied = text }")
    page.click("#results h2 button")
    copied = page.evaluate("window.copied")
    assert copied == f"{coupling.lead} {coupling.evidence}\n\n{lagged.lead}"

    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("img:visible").count() == page.locator("img").count() > 1
    assert page.locator("#edges tbody tr:visible").count() == 20
    assert not page.locator("iframe").is_visible()
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    assert not page.locator("details[open]").count()
