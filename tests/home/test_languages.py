import re
from string import Formatter

import pytest

from moodwave import MoodwaveError
from moodwave.trial.protocol_file import parse_protocol
from moodwave_gateway.api.language import NAMES, PHRASE, preferred, translator
from tests.home.marked import ROOT, marked

GERMAN = """
days = 28
[tasks.eeg]
phases = [{ name = "rest" }, { name = "count", activity = "other", instructions = "Count down." }]
[tasks.phq9]
every = 1
[tasks.coping]
every = 1
[instruments.coping]
choices = ["No", "Yes"]
items = ["Did you cope?"]
[translations.de]
tasks.eeg.instructions.count = "Rückwärts zählen."
instruments.coping = { title = "Bewältigung", choices = ["Nein", "Ja"], items = ["Ging es?"] }
"""


@pytest.fixture(scope="module")
def texts():
    return marked()


def names_in(text):
    return {name for _, name, *_ in Formatter().parse(text) if name}


@pytest.mark.parametrize("language", [*NAMES][1:])
def test_a_catalogue_has_every_marked_text_and_no_other(texts, language):
    _ = translator(language)
    known = {(None, text): own for text, own in _.words.items()}
    known |= {(PHRASE, text): own for text, own in _.phrases.items()}
    assert {text: file for text, file in texts.items() if text not in known} == {}
    assert known.keys() - texts.keys() == set()
    for (_context, english), own in known.items():
        assert names_in(own) <= names_in(english), english
        assert own != english


def test_the_extractor_misses_no_mark_in_a_script(texts):
    scripts = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("gateway/**/*.js"))
    assert {(None, text) for text in re.findall(r'\bt\("([^"]+)"', scripts)} <= texts.keys()


@pytest.mark.parametrize(
    ("header", "language"),
    [
        ("de-CH,de;q=0.9,en;q=0.8", "de"),
        ("fr, en;q=0.5, es-419;q=0.7", "es"),
        ("ZH-Hans-CN", "zh"),
        ("de;q=0, fr", "en"),
        ("es;q=x,;;,*", "en"),
        ("", "en"),
    ],
)
def test_the_browsers_wishes_are_weighed(header, language):
    assert preferred(header) == language


def test_their_choice_wins_and_staff_read_english(desk):
    def language_of(path, user):
        page = desk.send("GET", path, user, headers={"Accept-Language": "de"}).text
        return re.search('<html lang="(.*?)"', page)[1]

    assert (language_of("/me", "ann"), language_of("/sign-in", None)) == ("de", "de")
    desk.send("PUT", "participants/ann/language", "ann", json={"language": "zh"})
    assert [language_of("/", "admin"), language_of("/me", "bob")] == ["en", "de"]
    assert language_of("/me", "ann") == language_of("/participants/bob/music", "ann") == "zh"


def test_an_error_keeps_its_english_detail_and_gains_a_translation(desk):
    def problem(path, **options):
        headers = {"Accept-Language": "de"}
        return desk.send("POST", f"participants/{path}", "ann", headers=headers, **options).json()

    empty = problem("ann/reports", json={"type": "report.diary"})
    assert empty["detail"].startswith("the diary is empty")
    assert empty["translation"].startswith("das Tagebuch ist leer")
    query = {"name": "rr.txt", "start": "2019-05-01T10:00:00Z"}
    early = problem("ann/files", content=b"RR\n" + b"800\n820\n" * 9, params=query)
    assert "vom 1. Mai 2019" in early["translation"]
    assert problem("bob/reports", json={})["translation"] == "hier gibt es nichts"
    odd = problem("ann/reports", json={"type": "report.diary", "mood": "{why}"})
    assert odd["translation"].endswith(odd["detail"])


def test_an_instrument_is_in_its_approved_wording_or_else_as_written(desk):
    desk.send("PUT", "studies/one/protocol", json={"text": GERMAN}).raise_for_status()

    def page(path, language):
        return desk.send("GET", path, "ann", headers={"Accept-Language": language}).text

    german, spanish = page("/me", "de"), page("/me", "es")
    assert re.search(r'<fieldset lang="de"[^>]*>\s*<legend>1. Ging es\?', german)
    assert re.search(r'<fieldset lang="en"[^>]*>\s*<legend>1. Little interest', german)
    assert re.search(r'<fieldset lang="en"[^>]*>\s*<legend>1. Did you cope', spanish)
    assert "EEG-Aufnahme" in german
    assert "rts z" in page("/me/record", "de")
    assert '"language": "en", "seconds": 90, "text": "Count down."' in page("/me/record", "es")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('["Ging es?"]', '["Ging es?", "Und?"]', "coping.items` must be 1, not 2"),
        ('["Nein", "Ja"]', '["Ja"]', "needs 2 `choices`, and has 1"),
        ("instructions.count", "instructions.sing", "names 'sing'"),
        ("instruments.coping = ", "instruments.phq9 = ", "must be 9, not 1"),
        ("translations.de", "translations.fr", "must be one of"),
    ],
)
def test_half_a_translation_is_refused(old, new, words):
    with pytest.raises(MoodwaveError, match=re.escape(words)):
        parse_protocol(GERMAN.replace(old, new))
