import pytest

from fmri_varme.io import ownership

# As the last release sealed it, with a companion.
RELEASED = (
    b"<html>\n"
    b'<!-- fmri_varme checksums {".": "81736af355a5da51", "a-\\u002db.edge": "0123"} -->\n'
    b"</html>"
)


def test_a_released_seal_is_recognised_and_still_written(tmp_path):
    page = tmp_path / "page.html"
    page.write_bytes(RELEASED)
    assert ownership.claims_of(page) == {
        page: ownership.checksum(RELEASED),
        tmp_path / "a--b.edge": "0123",
    }
    assert ownership.sealed(b"<html>\n</html>", {"a--b.edge": "0123"}) == RELEASED


def test_json_values_have_their_released_checksum_in_any_order():
    content = {"b": [1.5, None], "a": "\r\né"}
    assert ownership.digest(content) == "1fcfeba2b06b5d77"
    content["own"] = ownership.json_checksum(dict(reversed(content.items())), "own")
    assert ownership.is_intact(content, "own")
    assert not ownership.is_intact(content | {"a": ""}, "own")


def test_an_edited_file_is_kept_with_a_coded_warning(tmp_path):
    page = tmp_path / "page.html"
    edited = RELEASED + b"my notes"
    page.write_bytes(edited)
    with pytest.warns(ownership.KeptWarning) as caught:
        ownership.write({page: RELEASED}, ownership.claims_of(page))
    notice = caught[0].message.args[0]
    assert notice.code == "files_kept"
    assert notice.values == {"folder": str(tmp_path), "files": ["page.kept-1.html"]}
    assert (tmp_path / "page.kept-1.html").read_bytes() == edited
    assert page.read_bytes() == RELEASED
