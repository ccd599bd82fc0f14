"""Every text that the source marks for translation."""

from pathlib import Path

from babel.messages.extract import extract_from_file

from moodwave_gateway.api.language import PHRASE

ROOT = Path(__file__).parents[2]
_WAYS = (
    ("*.html", "jinja2.ext:babel_extract", "_", None),
    ("*.js", "javascript", "t", None),
    ("*.py", "python", "_", None),
    ("*.py", "python", "translatable", None),
    ("*.py", "python", "phrase", PHRASE),
)


def marked():
    """Each text with its context, and the first file that has it."""
    found = {}
    for pattern, method, mark, context in _WAYS:
        packages = (ROOT / name for name in ("gateway", "moodwave", "services"))
        for path in sorted(path for package in packages for path in package.rglob(pattern)):
            if f"{mark}(" in path.read_text(encoding="utf-8").replace("__(", ""):
                texts = extract_from_file(method, path, {mark: None}, options={"silent": "false"})
                for _, text, *_ in texts:
                    found.setdefault((context, text), str(path.relative_to(ROOT)))
    return found
