"""Programs are equal when their code and the values that it reads are."""

from functools import partial

import numpy as np

from mixgram.inference.fingerprints import fingerprint


def test_a_partial_goes_by_its_arguments():
    one, same, other = (fingerprint(partial(max, np.full(2000, n))) for n in (1, 1, 2))
    assert one == same != other


def test_a_global_counts_as_it_was_at_the_time():
    names = {"PRIOR": 1.0}
    exec("def program(): return [PRIOR for _ in program()]", names)
    before = fingerprint(names["program"])
    assert fingerprint(names["program"]) == before
    names["PRIOR"] = 2.0
    assert fingerprint(names["program"]) != before


def test_a_closure_may_name_what_is_not_yet_set():
    def program():
        return later

    before = fingerprint(program)
    later = 1
    assert fingerprint(program) != before
