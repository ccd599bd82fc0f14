import json
from pathlib import Path

import jsonschema
import pytest

from moodwave.contract import documents
from moodwave.events import Ack, decode, decode_as, encode, encode_json
from moodwave.events.delivery import RefusalNotice

SCHEMAS = Path(__file__).parents[1] / "schemas"
DOCUMENTS = documents()
NAMES = [Path(path).stem for path in DOCUMENTS if path.startswith("json/")]


def test_the_published_files_are_current():
    published = {
        path.relative_to(SCHEMAS).as_posix(): path.read_text(encoding="utf-8")
        for path in [SCHEMAS / "asyncapi.json", *SCHEMAS.glob("json/*.json")]
    }
    stale = [
        path for path in {*published, *DOCUMENTS} if published.get(path) != DOCUMENTS.get(path)
    ]
    assert not stale, "run `make schemas`"


@pytest.mark.parametrize("name", NAMES)
def test_every_field_has_a_description(name):
    schema = json.loads(DOCUMENTS[f"json/{name}.json"])
    assert schema["description"]
    for part in [schema, *schema.get("$defs", {}).values()]:
        fields = part.get("properties", {}).items()
        bare = [key for key, field in fields if "description" not in field and "enum" not in field]
        assert not bare, part["title"]


@pytest.mark.parametrize("name", NAMES)
def test_every_version_has_an_example_that_fits_its_schema(name):
    example = json.loads((SCHEMAS / "examples" / f"{name}.json").read_text(encoding="utf-8"))
    jsonschema.validate(example, json.loads(DOCUMENTS[f"json/{name}.json"]))


@pytest.mark.parametrize(
    "path", sorted(SCHEMAS.glob("examples/*.json")), ids=lambda path: path.stem
)
def test_a_frozen_example_still_decodes_whole(path):
    payload = path.read_bytes()
    plain = {"ack.v1": Ack, "refused.v1": RefusalNotice}.get(path.stem)
    value = decode_as(payload, plain) if plain else decode(encode(decode(payload)))
    assert holds(json.loads(encode_json(value)), json.loads(payload))


def holds(new, old):
    """Whether `new` is `old`, with fields added at most."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_asyncapi_refers_only_to_what_exists():
    api = json.loads(DOCUMENTS["asyncapi.json"])
    assert api["channels"]["up.eeg"]["address"] == "moodwave/v1/{site}/{device}/up/eeg"
    for channel in api["channels"].values():
        for name in channel["messages"]:
            assert api["components"]["messages"][name]["payload"]["$ref"] in DOCUMENTS
