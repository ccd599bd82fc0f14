"""Marks English that participants read, so that their pages can say it in their language."""


class Translatable(str):
    """English that remembers the template and the values that it was made from."""

    template: str
    values: dict[str, object]


def translatable(template: str, **values: object) -> Translatable:
    """For the message of an error. `{name}` in the template is that value."""
    text = Translatable(template.format(**values))
    text.template, text.values = template, values
    return text


def phrase(text: str) -> str:
    """For words in an event, which stays English. A page replaces each phrase that it knows."""
    return text
