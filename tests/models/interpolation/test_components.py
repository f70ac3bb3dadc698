import numpy as np
import pytest

import mixgram
from mixgram.models.interpolation.components import ModelList
from mixgram.models.interpolation.predictor import probability_matrix

pytestmark = pytest.mark.filterwarnings("ignore:.*fixed discounts")


def test_unknown_mass_is_shared_among_the_words_that_a_model_lacks():
    small, large = mixgram.train(["a b"], order=1), mixgram.train(["a c d e"], order=1)
    union = ModelList.of([small, large])
    p = probability_matrix(union, mixgram.read_corpus(["a c never"], like=union))
    unknown = small.probabilities(["never"])[0]
    np.testing.assert_allclose(p[:3, 0], [small.probabilities(["a"])[0], unknown / 4, unknown / 4])
    assert p[2, 1] == pytest.approx(large.probabilities(["never"])[0] / 2)


def test_models_that_split_text_differently_are_refused():
    prose = mixgram.train(mixgram.read_corpus(["A b."], tokenize="words"))
    with pytest.raises(mixgram.InputError, match="split text differently"):
        mixgram.interpolate([prose, mixgram.train(["a b"])], ["a b"])


def test_a_word_that_every_model_rules_out_is_named(tmp_path):
    path = tmp_path / "closed.arpa"
    path.write_text("\\data\\\nngram 1=3\n\n\\1-grams:\n-0.3 </s>\n-0.3 a\n-inf b\n\n\\end\\\n")
    with pytest.raises(
        mixgram.InputError, match="sentence 2: every model gives 'b' probability zero"
    ):
        mixgram.interpolate([mixgram.load(path)] * 2, ["a", "b a"])
