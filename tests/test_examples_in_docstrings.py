"""Every public name documents its arguments and has an example, and the examples run."""

import doctest
import inspect
import re

import pytest
from interface import BUILT_BY_USERS, MEMBERS

import mixgram
from mixgram.models.ragged import RaggedDirichlet
from mixgram.models.sites import choice
from mixgram.models.situations.predictor import SituationModel

pytestmark = pytest.mark.filterwarnings("ignore::mixgram.InputWarning")

NAMES = {name: getattr(mixgram, name) for name in mixgram.__all__}
NAMES |= {"RaggedDirichlet": RaggedDirichlet, "choice": choice}
OWNERS = NAMES | {"SituationModel": SituationModel}
METHODS = {
    f"{name}.{member}": method
    for name, members in MEMBERS.items()
    for member in members.split()
    if inspect.isfunction(method := getattr(OWNERS[name], member, None))
}
PUBLIC = NAMES | METHODS
#: Users get these from a function, so their constructors are no part of the interface.
NOT_BUILT_BY_USERS = set(MEMBERS) - BUILT_BY_USERS


def example(name):
    """The doctest in a public name's docstring, which may have no statements."""
    return doctest.DocTestParser().get_doctest(
        inspect.getdoc(PUBLIC[name]) or "", {}, name, None, 0
    )


def documented_arguments(value):
    """The names that have an entry under `Args:` or, for a record's fields, `Attributes:`."""
    text = inspect.getdoc(value) or ""
    sections = re.findall(r"(?m)^(?:Args|Attributes):\n((?:(?: .*)?\n)+)", text + "\n")
    return set(re.findall(r"(?m)^ {4}\*{0,2}(\w+)(?: \(.*?\))?:", "".join(sections)))


@pytest.mark.parametrize("name", NAMES)
def test_it_has_an_example(name):
    assert example(name).examples


@pytest.mark.parametrize("name", [name for name in PUBLIC if name not in NOT_BUILT_BY_USERS])
def test_every_argument_is_documented(name):
    arguments = set(inspect.signature(PUBLIC[name]).parameters) - {"self"}
    assert arguments - documented_arguments(PUBLIC[name]) == set()


@pytest.mark.parametrize("name", [name for name in PUBLIC if example(name).examples])
def test_the_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    assert not runner.run(example(name), out=report.append).failed, "".join(report)
