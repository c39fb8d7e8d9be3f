import pytest

from soar_fenicsx.errors import InputError, SoarWarning
from soar_fenicsx.formats.text import read_text

WIDE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", WIDE)
def test_unicode_with_any_line_end(file, encoding, mark):
    path = file(f"{mark}μs′ = 1\r\nb\rc\nd\r\r\n".encode(encoding))
    assert read_text(path, 100) == "μs′ = 1\nb\nc\nd\n"


def test_units_in_a_code_page_need_no_warning(file):
    assert read_text(file("µm²".encode("cp1252")), 100) == "µm²"


def test_guessed_letters_are_pointed_out(file):
    with pytest.warns(SoarWarning, match="'ä' in line 2"):
        assert read_text(file("é\n".encode() + "Schädel".encode("cp1252")), 100) == "é\nSchädel"


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"x" * 101, "limit is 100"), (b"abcdefg\0hijk", "not a text"), (b"\xff\xfea\0b", "UTF-16")],
)
def test_refusals(file, content, message):
    with pytest.raises(InputError, match=message):
        read_text(file(content), 100)


def test_no_file(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_text(tmp_path / "absent", 100)
    with pytest.raises(InputError, match="not a file"):
        read_text(tmp_path, 100)
