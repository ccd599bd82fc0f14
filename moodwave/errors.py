"""The error a person is meant to read."""


class MoodwaveError(ValueError):
    """A refusal whose message says what was wrong, where, and what to do about it."""


class StoredFormatError(MoodwaveError):
    """Stored data is of a version that this release cannot read."""
