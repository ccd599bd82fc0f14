from pkgutil import resolve_name

from tests.upgrade.snapshots import parameters

BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
OF_REDIS_ALONE = {"moodwave.runtime:Store", "moodwave.runtime:Table.hash_name"}
"""`Store(hashes=...)` and the name of a table's hash. Neither was documented."""


def takes_the_same_calls(new, old):
    """It may have more parameters, if they are optional and come after."""
    in_order = [parameter[0] for parameter in old if parameter[1] in BY_POSITION]
    now_in_order = [parameter[0] for parameter in new if parameter[1] in BY_POSITION]
    needed = {name for name, kind, optional in new if not optional and "VAR" not in kind}
    return (
        now_in_order[: len(in_order)] == in_order
        and {parameter[0] for parameter in old} <= {parameter[0] for parameter in new}
        and needed <= {name for name, _, optional in old if not optional}
    )


def test_release_1s_public_names_are_where_they_were_and_take_the_same_arguments(expected):
    broken = {}
    for name, old in expected["names"].items():
        try:
            target = resolve_name(name)
        except (ImportError, AttributeError):
            broken[name] = "gone"
            continue
        if old is not None and not takes_the_same_calls(parameters(target), old):
            broken[name] = parameters(target), old
    assert len(expected["names"]) > 300
    assert set(broken) == OF_REDIS_ALONE
