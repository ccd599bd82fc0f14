import re
import shlex
from functools import cache
from pathlib import Path

import pytest

from docs import generate

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SOURCE = [
    file for part in ("moodwave", "services", "gateway") for file in (ROOT / part).rglob("*.py")
]
FENCED = re.compile(r"^ *```.*?\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
commands, reference = cache(generate.commands), cache(generate.pages)


def prose(page):
    return FENCED.sub("", page.read_text())


def links(page):
    """Each relative link's file and anchor."""
    for target in re.findall(r'(?:\]\(|src=")(?!\w+:)([^)"\s]+)', prose(page)):
        file, _, anchor = target.partition("#")
        yield (page.parent / file).resolve() if file else page, anchor


@cache
def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def command_lines(page):
    """The words of each `moodwave ...` in a block or a span of code."""
    blocks = "\n".join(FENCED.findall(page.read_text())).replace("\\\n", " ")
    spans = [span.replace("\n", " ") for span in re.findall(r"`([^`]+)`", prose(page))]
    for line in [*blocks.splitlines(), *spans]:
        start = r"(?:^\s*|\$ |\$\(|[{|&] |-- |exec api |MOODWAVE_\w+=\S+ )"
        for found in re.findall(start + r"(moodwave [a-z][^>;)#]*)", line):
            yield shlex.split(re.sub(r"[\[\]]", "", found.partition(" | ")[0]))


def mistake_in(words):
    name, *rest = words
    while rest and generate.is_group(commands()[name]) and not rest[0].startswith("-"):
        name += " " + rest.pop(0)
        if name not in commands():
            return f"there is no `{name}`"
    known = {flag for p in commands()[name].params for flag in (*p.opts, *p.secondary_opts)}
    given = {word.partition("=")[0] for word in rest if word.startswith("--")}
    unknown = given - known - {"--help"}
    return f"`{name}` has no {', '.join(sorted(unknown))}" if unknown else None


def test_every_link_and_anchor_resolves():
    broken = [
        f"{page.relative_to(ROOT)} -> {file}#{anchor}"
        for page in PAGES
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert not broken


def test_every_page_that_the_code_names_exists():
    files = [*SOURCE, *ROOT.glob("benchmarks/**/*.py"), *ROOT.glob("helm/**/*.*")]
    text = "".join(file.read_text() for file in [*files, ROOT / "deploy/compose.yaml"])
    named = set(re.findall(r"docs/[\w/-]+\.md", text))
    assert named
    assert not [page for page in named if not (ROOT / page).exists()]


def test_the_reference_is_current():
    written = {file.name: file.read_text() for file in generate.FOLDER.glob("*.md")}
    assert written == reference(), "run `make reference`"


def test_nothing_enters_the_reference_without_a_description():
    with pytest.raises(ValueError, match="MOODWAVE_NEW has no description"):
        generate.table(("Variable", "Default", "Meaning"), [("MOODWAVE_NEW", "1", "")])


def test_every_variable_in_the_code_and_the_docs_is_in_the_reference():
    variable = re.compile(r"MOODWAVE_(?!TEST_)[A-Z_]*[A-Z]\b")
    named = set(variable.findall("\n".join(file.read_text() for file in [*SOURCE, *PAGES])))
    assert named == set(re.findall(r"^\| `(\w+)`", reference()["settings.md"], re.MULTILINE))


def test_every_metric_in_the_code_is_in_the_reference():
    texts = [
        text for file in SOURCE if re.search(r"prometheus|\.gauge\(", text := file.read_text())
    ]
    named = set(re.findall(r'"(moodwave_\w+)"', "".join(texts)))
    assert named == set(re.findall(r"`(moodwave_\w+?)(?:_total)?`", reference()["metrics.md"]))


def test_every_command_line_names_a_real_command_and_real_options():
    lines = [(page, words) for page in PAGES for words in command_lines(page)]
    assert len(lines) > 100
    mistakes = [(page.relative_to(ROOT), mistake_in(words)) for page, words in lines]
    assert not [f"{page}: {mistake}" for page, mistake in mistakes if mistake]


def test_a_wrong_command_line_is_noticed():
    assert mistake_in(["moodwave", "trial", "enroll"]) == "there is no `moodwave trial enroll`"
    assert mistake_in(["moodwave", "up", "--buss=kafka"]) == "`moodwave up` has no --buss"


def test_every_make_target_exists():
    named = set(re.findall(r"(?m)(?:^|`)make ([a-z]+)", "\n".join(p.read_text() for p in PAGES)))
    assert {"demo", "test"} <= named
    assert named <= set(re.findall(r"(?m)^(\w+):", (ROOT / "Makefile").read_text()))
