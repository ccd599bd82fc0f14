"""A wrong value is refused with its field and what that needs, for every request and every form."""

import re
import shlex
import sys
from unittest.mock import Mock

import pytest
from msgspec import Struct, inspect
from playwright.sync_api import expect

from moodwave import cli
from moodwave.errors import MoodwaveError
from moodwave.events import RefusedError, decode_as, encode_json
from moodwave.events.codec import MalformedError
from moodwave.events.reports import Diary
from moodwave.streaming.stage import Context
from moodwave.trial.field_errors import allowed, explain_malformed
from moodwave.trial.requests import NewStudy, checked
from moodwave_gateway.api.routing import OPERATIONS
from tests.gateway.api.test_every_route import OF_THE_ERASED, PAGES, ROUTES, THEIR_OWN, bodies, ids

PARSERS_WORDS = re.compile(r"malformed|Expected|Invalid|Object |Input should|regex|\$|`(str|int)`")
WRONG = ({"a": 1}, [[]], "", " ", "?" * 3000, -(10**9), 10**30, 0.5, None, True)


def parts(kind):
    if isinstance(kind, inspect.Metadata):
        return parts(kind.type)
    members = getattr(kind, "types", None)
    return [part for member in members for part in parts(member)] if members else [kind]


def refusal(body, expected):
    try:
        decode_as(encode_json(body), expected)
    except MalformedError as error:
        return explain_malformed(error)


@pytest.mark.parametrize("name", [name for name, taken in OPERATIONS.items() if taken.body])
def test_every_field_of_every_request_says_what_it_needs(name):
    expected = OPERATIONS[name].body
    for struct in parts(inspect.type_info(expected)):
        tag = {struct.tag_field: struct.tag} if struct.tag_field else {}
        for field in struct.fields:
            key, needs = field.encode_name, allowed(field.type)
            errors = [refusal(tag | {key: value}, expected) for value in WRONG]
            assert f"`{key}` must be {needs}" in map(str, errors)
            for error in filter(None, errors):
                assert str(error).startswith(f"`{error.field}` ")
                assert not PARSERS_WORDS.search(str(error))
            for part in parts(field.type):
                is_nested = isinstance(
                    getattr(part, "item_type", part), inspect.StructType | inspect.DictType
                )
                assert is_nested or "JSON" not in allowed(part), f"word the type of {key}"
                if getattr(part, "pattern", None):
                    assert not allowed(part).endswith("characters"), f"word the pattern of {key}"
                    assert allowed(part) != "text", f"word the pattern of {key}"


@pytest.mark.parametrize(
    ("operation", "body", "detail"),
    [
        (
            "add_study",
            {"id": "a", "false_accept_rate": 1},
            "`false_accept_rate` must be a number above 0 and below 1",
        ),
        ("add_study", {"title": "x" * 201}, "`title` must be text of up to 200 characters"),
        ("add_study", {}, "`id` is missing: give a letter or digit, then up to 63 letters"),
        ("issue_token", {"day": 1}, "`day` is not a key: use days. Is it `days`?"),
        ("issue_token", [], "the request must be a JSON object"),
        ("add_site", {"mains_hz": 55}, "`mains_hz` must be one of 50, 60"),
        ("send_report", {"mood": 1}, "`type` is missing: give one of 'report.phq9'"),
        ("send_report", {"type": "diary"}, "`type` must be one of 'report.phq9'"),
        ("send_report", {"type": "report.speech", "score": 2}, "`score` must be a number from 0"),
        (
            "send_report",
            {"type": "report.phq9", "answers": [0, 4]},
            "`answers[1]` must be a whole number from 0 to 3",
        ),
    ],
)
def test_the_wording(operation, body, detail):
    assert str(refusal(body, OPERATIONS[operation].body)).startswith(detail)


def test_a_device_is_still_told_what_the_parser_said():
    with pytest.raises(RefusedError, match=r"^malformed message: Expected `float` <= 10.0 - at"):
        decode_as(b'{"type": "report.diary", "mood": 11}', Diary)


def test_a_typed_in_value_is_worded_the_same_way(tmp_path, monkeypatch):
    class Options(Struct):
        rounds: int = 1

    with pytest.raises(MoodwaveError, match=r"^`identity_policy` must be one of 'enforce', 'flag'"):
        checked(NewStudy, id="a", identity_policy="none")
    with pytest.raises(MoodwaveError, match=r"`rounds` must be a whole number$"):
        Context(options={"x_rounds": "many"}).options_for("x", Options)
    monkeypatch.setattr(
        sys, "argv", shlex.split("moodwave trial add study a --false-accept-rate 1")
    )
    monkeypatch.setenv("MOODWAVE_DATA_DIR", str(tmp_path))
    monkeypatch.setattr(cli, "gc", Mock())  # it tunes the collector of its process
    with pytest.raises(SystemExit, match="--false-accept-rate must be a number above 0 and below"):
        cli.main()


def test_every_route_and_parameter_answers_in_those_words(site, as_user):
    admin, own, of = as_user("admin"), as_user(f"{site}-ann"), ids(site, "ann")
    document, refused = admin.get("/api/v1/openapi.json").json(), 0
    for method, path, name in (route for route in ROUTES if route[2] in OPERATIONS):
        client = own if name in THEIR_OWN else admin
        if OPERATIONS[name].body:
            key = next(iter(bodies(of)[name]), "unknown")
            answers = {key: client.request(method, path.format(**of), json={key: [[]]})}
        else:
            answers = {}
        for parameter in document["paths"][path][method.lower()].get("parameters", ()):
            schema = str(parameter["schema"])
            is_limited = re.search("'(integer|number|boolean|date|enum|maxLength)'", schema)
            if parameter["in"] == "query" and is_limited:
                query = {"name": "x", parameter["name"]: "x" * 600}
                options = {"params": query, "json": bodies(of).get(name)}
                answers[parameter["name"]] = client.request(method, path.format(**of), **options)
        for key, answer in answers.items():
            if key != "unknown":
                assert answer.json().get("field") == key, (name, answer.text)
                assert answer.json()["detail"].startswith(f"`{key}` must be "), name
                refused += 1
    assert refused > 60
    assert "“page” must be at least 1" in admin.get("/devices?page=0").text


REFUSE_EACH_FIELD = """async () => {
  const { clearRefusal, showRefusal } = await import("/static/field-errors.js");
  const shown = [];
  for (const form of document.querySelectorAll("form[data-api]")) {
    const places = {};
    form.hidden = false; // a later step
    for (const control of form.elements) {
      if (!control.name || control.matches(":disabled, [type=hidden], button")) continue;
      const field = control.name
        .replace(/\\[(\\d+)\\]/, (_, place) => `[${place - 1}]`)
        .replace("[]", () => `[${(places[control.name] = (places[control.name] ?? -1) + 1)}]`);
      clearRefusal(form);
      showRefusal(form, { field, message: `\\`${field}\\` must be right`, status: 422 });
      const marked = [...form.querySelectorAll("[aria-invalid]")];
      const labels = [...control.labels, control.closest("fieldset")].map((l) => l?.textContent);
      const said = form.querySelector(".error").textContent;
      const label = said.match(/^“(.+)” must be right\\.$/)?.[1];
      const isRight =
        marked.length === 1 && marked[0].name === control.name &&
        marked[0] === document.activeElement &&
        `${labels} ${control.ariaLabel}`.includes(label?.split(" ")[0]);
      shown.push([isRight, form.dataset.api, field, said]);
    }
  }
  return shown;
}"""


@pytest.mark.slow
def test_every_field_of_every_form_is_named_by_its_label_marked_and_focused(
    api_stack, site, browse
):
    staff, own, shown = browse(api_stack), browse(api_stack, participant=f"{site}-ann"), []
    for _, path, name in PAGES:
        if name not in OF_THE_ERASED:
            page = own if path.startswith("/me") else staff
            page.goto(path.format(**ids(site, "ann")) + f"?site={site}")
            shown += page.evaluate(REFUSE_EACH_FIELD)
    assert len(shown) > 100
    assert [field for is_right, *field in shown if not is_right] == []


def test_a_refused_value_is_marked_and_focused(api_stack, site, browse):
    staff = browse(api_stack)
    staff.goto("/enrolment")
    form = staff.locator("#new-participant > form")
    for pseudonym, day, label, words in (
        ("no spaces", "2020-01-01", "Pseudonym", "“Pseudonym” must be a letter or digit, then"),
        (f"{site}-ann", "2020-01-01", "Pseudonym", "is taken"),
        (f"{site}-new", "2100-01-01", "Consented on", "in the future"),
    ):
        form.evaluate("(form) => (form.noValidate = true)")
        form.get_by_label("Pseudonym").fill(pseudonym)
        form.get_by_label("Consented on").fill(day)
        form.get_by_role("button", name="Enrol").click()
        expect(form.get_by_role("alert")).to_contain_text(words)
        expect(form.get_by_label(label)).to_be_focused()
        expect(form.locator("[aria-invalid=true]")).to_have_count(1)
    staff.errors[:] = [error for error in staff.errors if not re.search("409|422", error)]
