"""A program written against a release keeps working in every later one."""

import pytest
from interface import MEMBERS, breaks, broken_promises, interface, pinned


def test_every_promised_name_argument_and_flag_is_still_there():
    assert broken_promises(interface()) == {}


def test_nothing_becomes_public_by_accident():
    present = interface()
    assert present == pinned(), "If you mean it: python tests/support/interface.py"
    assert {f"{c}.{m}" for c, members in MEMBERS.items() for m in members.split()} <= present.keys()


@pytest.mark.parametrize(
    ("new", "missed"),
    [
        (["a", "b=1", "d=0", "*e=0", "*c=2"], []),
        (["b=1", "a", "*c=2"], ["a", "b=1"]),
        (["a", "b=1", "*c=3"], ["*c=2"]),
        (["a", "b=1", "*c=2", "*d"], ["*d"]),
    ],
)
def test_the_check_tells_additions_from_breaks(new, missed):
    assert breaks(["a", "b=1", "*c=2"], new) == missed
