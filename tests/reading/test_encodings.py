"""Text is read as it was written, in whichever encoding it was saved."""

import pytest
from logbooks import LANGUAGES, logbook

from cpue_helpers import InputError, read_table
from cpue_helpers.data.reading.decoding import decode

WESTERN = [language for language, (page, *_) in LANGUAGES.items() if page == "cp1252"]


def saved(text, encoding):
    return text.replace("\n", "\r\n").encode(encoding)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_unicode_is_read_in_every_language_without_a_warning(encoding):
    for text in (logbook(language, 1, 20) for language in LANGUAGES):
        assert decode(saved(text, encoding), None) == (text, [])


@pytest.mark.parametrize("language", [*WESTERN, "Russian", "Greek"])
def test_a_code_page_is_inferred_and_named(language):
    page = LANGUAGES[language][0]
    for text in (logbook(language, seed) for seed in range(3)):
        found, (warning,) = decode(saved(text, page), None)
        assert found == text and f"read as {page}." in warning


@pytest.mark.parametrize("language", LANGUAGES)
def test_the_key_settles_any_code_page(language):
    text, page = logbook(language, 1, 20), LANGUAGES[language][0]
    assert decode(saved(text, page), page) == (text, [])


@pytest.mark.parametrize("language", WESTERN)
@pytest.mark.parametrize("rows_in_utf_8", [20, 180])
def test_two_exports_pasted_together_spell_each_name_one_way(language, rows_in_utf_8):
    lines = logbook(language, 1).splitlines(keepends=True)
    first, second = "".join(lines[:rows_in_utf_8]), "".join(lines[rows_in_utf_8:])
    assert decode(saved(first, "utf-8") + saved(second, "cp1252"), None)[0] == first + second


def test_a_stray_byte_does_not_turn_utf_8_into_a_code_page():
    text = logbook("Russian", 1)
    assert decode(text.encode().replace(b";", b"\xb0;", 1), None)[0] == text.replace(";", "°;", 1)


def test_an_accent_far_down_a_file_is_found():
    text = "year,vessel\n" + "2001,Anna\n" * 50_000 + "2002,Заря\n2002,Восток\n2002,Находка\n2002,Мурманск\n"
    assert decode(text.encode("cp1251"), None)[0] == text


@pytest.mark.parametrize(("page", "name"), [("cp1250", "Kołobrzeg"), ("cp1254", "Tekirdağ"), ("cp1257", "Liepāja")])
def test_a_label_that_is_left_out_is_left_out_in_any_latin_code_page(tmp_path, page, name):
    (path := tmp_path / "log.csv").write_bytes(f"year,port,catch\n2001,Hel,1\n2001,{name},20\n".encode(page))
    assert read_table(path, where={"port": {"not": [name]}}).frame["catch"].tolist() == [1]


def test_the_code_page_that_spells_most_names_wins():
    text = "student\nJosé\nŁukasz\n"
    assert decode(text.encode("cp1250"), None, ["José", "Łukasz"])[0] == text


@pytest.mark.parametrize(("content", "encoding"), [("year\n".encode("utf-16")[:-1], None), (b"S\xf8", "utf-8")])
def test_text_that_breaks_its_declared_encoding_is_refused(content, encoding):
    with pytest.raises(InputError, match=r"not valid utf-\d+ text. Set `read: {encoding"):
        decode(content, encoding)
