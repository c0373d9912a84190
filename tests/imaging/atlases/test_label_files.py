"""Label tables in the layouts in which programs ship them and people save them."""

import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from fmri_varme.errors import InputError
from fmri_varme.imaging.atlases.atlas import load_atlas
from tests.imaging.builders import cortex, dlabel, nifti
from tests.notices import find, warns

pytestmark = pytest.mark.filterwarnings("error::fmri_varme.errors.DataWarning")
IMAGE = nifti(np.arange(4, dtype=np.int16).reshape(4, 1, 1))
NAMES = ["Frontal Pole", "Area 4", "Inferior Gyrus, pars triangularis"]


def lines(layout, first=1):
    return "".join(f"{layout.format(k=k, name=name)}\n" for k, name in enumerate(NAMES, first))


def xml(kind, labels):
    header = f"<header><type>{kind}</type></header>" if kind else ""
    return (
        f'<?xml version="1.0" encoding="ISO-8859-1"?><atlas>{header}<data>{labels}</data></atlas>'
    )


def regions_of(path, text):
    path.write_text(text, encoding="utf-8")
    return load_atlas(IMAGE, labels=path).regions


FSL = '<label index="{k}" x="48" y="94" z="35">{name}</label>'
FREESURFER = (
    "#$Id: table $\n\n#No. Label Name:   R   G   B   A\n\n0   Unknown   0   0   0   0\n"
    + lines("{k}   {name}\t 245 {k} 245 0")
    + "# one more label name follows here\n"
    + "".join(f"{k}  ctx-lh-{k}   25 5 25 0  # unused\n" for k in range(1000, 1009))
)
LAYOUTS = {
    "spaces.txt": lines("{k} {name}"),
    "headed.txt": "index name\n" + lines("{k} {name}"),
    "names.txt": lines("{name}"),
    "remark.txt": "# index name\n" + lines("{k} {name}"),
    "tabs.txt": lines("{k}\t{name}"),
    "freesurfer.txt": FREESURFER,
    "schaefer.txt": lines("{k}\t{name}\t120\t18\t{k}\t0"),
    "colours.tsv": "No.\tLabel Name\tR\tG\tB\tA\n" + lines("{k}\t{name}\t1\t2\t{k}\t0"),
    "fsleyes.lut": lines("{k} 0.4 0.1 1.0 {name}"),
    "itksnap.txt": '0 0 0 0 0 0 0 "Clear Label"\n' + lines('  {k} 255 0 0 1 1 1 "{name}"'),
    "workbench.txt": lines("{name}\n{k} 120 18 131 255"),
    "aal.txt": lines("F{k}G\t{name}\t{k}"),
    "aal.nii.txt": lines("{k} {name} 200{k}"),
    "aal.xml": xml("Label", lines("<label><index>{k}</index><name>{name}</name></label>")),
    "maxprob.xml": xml("Probabilistic", lines(FSL, 0)),
    "untyped.xml": xml("", lines(FSL, 0)),
    "jhu.xml": xml("Label", FSL.format(k=0, name="Unclassified") + lines(FSL)),
    "reset.tsv": "index\tROI_ID\tname\n"
    + "".join(f"{k}\t{3 - k}\t{NAMES[2 - k]}\n" for k in range(3)),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_whole_names_to_the_right_labels(tmp_path, name):
    regions = regions_of(tmp_path / name, LAYOUTS[name])
    assert regions[["id", "name"]].to_numpy().tolist() == [[*pair] for pair in enumerate(NAMES, 1)]


def test_a_workbook_with_a_title_and_a_margin(tmp_path):
    book = openpyxl.Workbook()
    rows = [["My atlas"], [], ["ID", "Name", "Network"], [3, 'c "3"', "B"], [1, "a", "A"], [2, "b"]]
    for row in rows:
        book.active.append([None, *row])
    book.create_sheet("notes", 0).append(["Exported in May"])
    book.save(tmp_path / "labels.xlsx")
    with warns("sheets_unused", others=["notes"]):
        regions = load_atlas(IMAGE, labels=tmp_path / "labels.xlsx").regions
    assert regions["name"].tolist() == ["a", "b", 'c "3"']
    assert regions["module"].tolist() == ["A", None, "B"]


@pytest.mark.parametrize("text", ["id,name\n1,V\n2,I\n3,V\n", "V\nI\nV\n"])
def test_repeated_names_get_their_numbers(tmp_path, text):
    assert regions_of(tmp_path / "a.csv", text)["name"].tolist() == ["V_1", "I", "V_3"]


@pytest.mark.parametrize("header", ["ParcelID,Community", "Node no.,Yeo7", "Nr,community_yeo"])
def test_rows_sorted_by_network_are_joined_by_number(tmp_path, header):
    regions = regions_of(tmp_path / "a.csv", f"{header}\n2,Default\n1,Visual\n3,Visual\n")
    assert regions["module"].tolist() == ["Visual", "Default", "Visual"]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.csv", "Kennung,network\n2,D\n1,V\n3,V\n", "Kennung seems to number"),
        ("a.csv", "index,name\n0,A\n1,B\n2,C\n", "add 1"),
        ("a.xml", "<atlas><label>A</label></atlas>", "not FSL's or AAL's"),
        ("a.txt", "1 A 9 9 9 0\nx B 9 9 8 0\n3 C 9 9 7 0\n", "line 2 begins with 'x'"),
        ("a.xml", "<atlas><label", "not valid XML"),
        ("a.txt", "1 -25 -98 -12 V1\n2 27 -97 -13 V2\n", "Add a header"),
    ],
)
def test_what_cannot_be_joined_surely_is_refused(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        regions_of(tmp_path / name, text)


def test_a_region_at_label_zero_draws_a_warning(tmp_path):
    with warns("label_zero_named", name="A"):
        regions_of(tmp_path / "a.csv", "index,name\n0,A\n1,B\n2,C\n3,D\n")


def test_labels_never_move_an_atlas_s_own_names():
    image = dlabel([1, 2, 3], cortex("left", range(3), 3))
    shuffled = pd.DataFrame({"name": ["area3", "area1", "Area 2"], "module": list("CAB")})
    assert load_atlas(image, labels=shuffled).regions["module"].tolist() == list("ABC")
    for wrong in (shuffled.replace("Area 2", "aera2"), shuffled.assign(id=[1, 2, 3])):
        with pytest.raises(InputError, match="'area1' the name 'area3'"):
            load_atlas(image, labels=wrong)
    assert load_atlas(image, labels=[b"x", b"y", b"z"]).regions["name"].tolist() == list("xyz")


@pytest.mark.parametrize("other", ["Default\xa0mode", "Default  mode", "default-mode"])
def test_modules_that_differ_in_white_space_are_refused(other):
    with pytest.raises(InputError, match="look like one module"):
        load_atlas(pd.DataFrame({"name": ["a", "b"], "module": ["Default mode", other]}))


def test_only_a_column_that_could_be_the_modules_draws_a_warning():
    table = pd.DataFrame({"name": list("abc"), "hemisphere": list("LRL"), "color": list("rgb")})
    assert not load_atlas(table).warnings
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        load_atlas(table.assign(Gruppe=list("DDV")))
    (warning,) = caught
    find(warning.message.args, "no_module_column", columns=["Gruppe"])


def test_labels_with_modules_withdraw_the_warning_that_there_are_none():
    table = pd.DataFrame({"name": list("abc"), "Gruppe": list("DDV")})
    with warns("no_module_column"):
        atlas = load_atlas(table)
    assert not load_atlas(atlas, labels=table.rename(columns={"Gruppe": "module"})).warnings
