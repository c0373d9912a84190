from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fmri_varme.errors import InputError
from fmri_varme.imaging.atlases.atlas import load_atlas
from fmri_varme.imaging.denoising.confounds import read_confounds
from fmri_varme.imaging.denoising.events import read_events
from fmri_varme.imaging.files import text
from fmri_varme.imaging.files.text import read_table, read_text
from fmri_varme.imaging.io.loading import read_series
from fmri_varme.io.tsv import write_tsv
from tests.imaging.builders import quiet

TABLE = "Subject\tGroup\tScore\n007\tmüde, alt\t1.5\n010\tn/a\t\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_text_is_decoded(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes('task = "é"\r\nfdr = 0.05\r\n'.encode(encoding))
    assert read_text(tmp_path / "a.toml") == 'task = "é"\nfdr = 0.05\n'


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        "Our study, 2020\n\n" + TABLE + "\t\t\n",
        "# a comment\n" + TABLE.replace("\n", "\t\t\n"),
        "sep=;\n" + TABLE.replace("\t", ";").replace(".", ","),
        ',Subject, Group ,Score\n0,007,"müde, alt",1.5\n1,010,NA,NA\n',
        '"Subject" "Group" "Score"\n"1" "007" "müde, alt" 1.5\n"2" "010" NA NA\n',
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "a.csv").write_text(content, encoding="utf-8")
    table = read_table(tmp_path / "a.csv", text=["subject"])
    assert table.columns.tolist() == ["Subject", "Group", "Score"]
    assert table.fillna(-1).to_numpy().tolist() == [["007", "müde, alt", 1.5], ["010", -1, -1]]


def test_our_escaped_names_reload_unchanged(tmp_path):
    table = pd.DataFrame({"=name": ["=1+1", "-x", "n/a", "@a", "'=b"], "value": np.arange(5) - 2.5})
    write_tsv(table, tmp_path / "a.tsv")
    assert read_table(tmp_path / "a.tsv").to_dict("list") == table.to_dict("list")


def test_an_oversized_table_is_refused_unread(tmp_path):
    with (tmp_path / "a.tsv").open("wb") as file:
        file.truncate(text.MAX_TABLE_BYTES + 1)
    with pytest.raises(InputError, match="past the limit"):
        read_table(tmp_path / "a.tsv")


CELLS = ["", " ", "0", "1", "2", "-1.5", "2,5", "1e999", "n/a", "#", "#3", '"', "a", "9" * 30, "²"]
HEADINGS = ["x", "y", "z", "id", "name", "roi", "onset", "duration", "time", "trans_x", "X"]


@st.composite
def near_tables(draw):
    width, delimiter = draw(st.integers(1, 4)), draw(st.sampled_from("\t,; "))
    row = st.lists(st.sampled_from(CELLS + CELLS[2:6] * 6), min_size=width, max_size=width)
    header = st.lists(st.sampled_from(HEADINGS + CELLS), min_size=width - 1, max_size=width + 1)
    rows = draw(st.lists(header, max_size=2)) + draw(st.lists(row, max_size=5))
    return "\n".join(map(delimiter.join, rows)).encode()


READERS = {
    "table": read_table,
    "series": lambda path: read_series(path).values,
    "atlas": lambda path: load_atlas(path).regions,
    "events": read_events,
    "confounds": lambda path: read_confounds(path, 3, "run").table,
}


@quiet
@pytest.mark.parametrize("reader", READERS)
@settings(max_examples=200)
@given(content=near_tables() | st.binary(max_size=40) | st.text(max_size=40).map(str.encode))
def test_any_input_gives_a_table_or_our_error(tmp_path_factory, reader, content):
    path = tmp_path_factory.getbasetemp() / "fuzz.tsv"
    path.write_bytes(content)
    with suppress(InputError):
        assert READERS[reader](path).ndim == 2
