import pytest

from gateway._ui.kit.phrases import Phrasebook


def test_sentences_and_numbers_follow_the_language(tmp_path):
    (path := tmp_path / "p.toml").write_text('saves.en = "Saves {eur}"\nsaves.de = "Spart {eur}"')
    english, german = Phrasebook(path), Phrasebook(path, "de")
    assert english("saves", eur=english.number(1234.5, 1)) == "Saves 1,234.5"
    assert german("saves", eur=german.number(1234.5, 1)) == "Spart 1.234,5"
    assert german("saves", eur="{eur}") == "Spart {eur}"  # A user's braces stay text.
    assert [german.exact(value) for value in (0.17483, 2500, 100 * 0.07)] == ["0,17483", "2.500", "7"]


@pytest.mark.parametrize("text", ['a.en = "x"', 'a.en = "{kw}"\na.de = "{kwh}"'])
def test_a_missing_translation_or_blank_is_refused(tmp_path, text):
    (path := tmp_path / "p.toml").write_text(text)
    with pytest.raises(ValueError, match="a needs every language"):
        Phrasebook(path)
