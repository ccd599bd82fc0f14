import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from moodwave.errors import MoodwaveError
from moodwave.formats import read_table

WORDS = st.text("abcéß音,;\"' \n1", min_size=1, max_size=8).map(str.strip).filter(bool)


@given(
    st.lists(st.tuples(WORDS, WORDS, WORDS), min_size=1, max_size=8),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_text_comes_back_in_any_dialect(rows, separator, encoding):
    out = io.StringIO()
    csv.writer(out, delimiter=separator).writerows([("Title", "Artist", "Album"), *rows])
    table = read_table(out.getvalue().encode(encoding))
    assert table.header == ("Title", "Artist", "Album")
    assert [tuple(row.cells) for row in table.rows] == rows


@pytest.mark.parametrize("expect", [(), ("path", "start_s")])
def test_titles_and_blank_rows_are_passed_over(expect):
    text = "Study 7;;\nExported;2024-05-01;\n\nPath ;Start (s);Note\na.edf;1,5\n;;\nb.edf;NA;late\n"
    table = read_table(text.encode(), expect)
    assert list(table.records()) == [
        (5, {"path": "a.edf", "start_s": "1,5", "note": ""}),
        (7, {"path": "b.edf", "start_s": "NA", "note": "late"}),
    ]
    column = table.column("begin", "start_s")
    assert [table.number(row.cells[column]) for row in table.rows] == [1.5, None]


@pytest.mark.parametrize(
    ("encoding", "title"),
    [("cp1252", "Björk – Jóga"), ("cp1251", "Группа крови на рукаве"), ("gbk", "月亮代表我的心")],
)
def test_a_code_page_is_guessed_aloud(encoding, title):
    table = read_table(f"title,valence\n{title},0.5\n".encode(encoding))
    assert table.rows[0].cells[0] == title
    assert "not UTF-8" in table.warnings[0]


@pytest.mark.parametrize(("cell", "cause"), [("1,234", "ambiguous"), ("soon", "not a number")])
def test_a_doubtful_number_is_refused(cell, cause):
    with pytest.raises(MoodwaveError, match=cause):
        read_table(f"name;n\na;7\nb;{cell}\n".encode()).number(cell)
