from itertools import count

import numpy as np
import pytest
from numpy.testing import assert_equal
from texts import as_lines, zipf_text

from mixgram.data.counting import count_ngrams
from mixgram.data.io import files
from mixgram.data.text.reading import read_corpus
from mixgram.runtime.errors import InputError
from mixgram.runtime.threads import _blas, parallel_map


def test_reading_does_not_depend_on_the_number_of_threads(write, monkeypatch, use_threads):
    def read(threads):
        use_threads(threads)
        corpus = read_corpus(path)
        return corpus.vocabulary.words, corpus.spellings, corpus.tokens, corpus.document_offsets

    path = write("a.txt", as_lines(zipf_text(500)))
    monkeypatch.setattr(files, "BLOCK_BYTES", 500)
    assert_equal(read(4), read(1))


def test_counting_does_not_depend_on_the_number_of_threads(use_threads):
    def counted(threads):
        use_threads(threads)
        index, tally = count_ngrams(tokens, 20, 4, weights)
        return index.words, index.first_child, index.suffixes, tally.means, tally.chances

    rng = np.random.default_rng(0)
    tokens = rng.integers(0, 20, 250_000, np.int32)  # enough to be shared out
    tokens[-1] = 0
    weights = rng.random(len(tokens))
    assert_equal(counted(3), counted(1))


def test_results_come_in_order_also_from_nested_maps(use_threads):
    use_threads(2)
    sums = parallel_map(lambda n: sum(parallel_map(abs, range(n))), range(30))
    assert list(sums) == [sum(range(n)) for n in range(30)]


def test_a_map_reads_only_a_little_ahead(use_threads):
    use_threads(2)
    endless = count()
    assert next(parallel_map(str, endless)) == "0"
    assert next(endless) < 10


def test_a_worker_s_error_reaches_the_caller(use_threads):
    use_threads(2)
    with pytest.raises(ZeroDivisionError):
        list(parallel_map(lambda n: 1 / n, [2, 1, 0, 3]))


def test_no_threads_at_all_is_refused(use_threads):
    with pytest.raises(InputError, match="threads must be a whole number from 1"):
        use_threads(0)


def test_numpy_keeps_to_one_thread_beside_ours_and_gets_its_own_back(use_threads, monkeypatch):
    def blas_threads(_=None):
        return {pool["num_threads"] for pool in _blas().info()}

    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    use_threads(2)
    with _blas().limit(limits=2):
        assert list(parallel_map(blas_threads, range(3))) == [{1}] * 3
        assert blas_threads() == {2}
