"""What lexicon builders need: weighted pairs, calibrated confidence, variants and lexicons."""

import names
import numpy as np
import pandas as pd
import pytest

import mixgram
from mixgram.models.transliteration.calibration import ConfidenceScale, log_shares
from mixgram.tasks.transliteration.training import METHODS

WEIGHED = [("anna", "анна", 2.5), ("ian", "иан", 1), ("ian", "ян", 0)]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("anna\tанна\t2.5\nian\tиан\t1\nian\tян\t0\n", {}),
        ("Weight,source,target\n2.5,anna,анна\n,ian,иан\n0,ian,ян\n", {}),
        ("source;target;n\nanna;анна;2,5\nian;иан;1\nian;ян;0\n", {"weight_column": "n"}),
        ("anna 2.5 а н н а\nian 1.0 и а н\nian 0.0 я н\n", {}),
    ],
)
def test_weights_are_read_from_files(text, options, tmp_path):
    (tmp_path / "pairs").write_text(text)
    pairs = mixgram.read_pairs(tmp_path / "pairs", **options)
    for each in (pairs, pairs.reversed()):
        assert [each.weights.get(pair, 1) for pair in each.items] == [2.5, 1, 0]


@pytest.mark.parametrize("given", [WEIGHED, pd.DataFrame(WEIGHED, columns=["en", "ru", "weight"])])
def test_weights_are_read_from_python(given):
    assert list(mixgram.read_pairs(given).weights.values()) == [2.5, 1, 0]


@pytest.mark.parametrize("weight", [-1, "many", "1,200", float("inf"), 0])
def test_a_bad_weight_is_refused(weight):
    with pytest.raises(mixgram.InputError, match="weight"):
        mixgram.train_transliterator([("a", "б", weight)])


@pytest.mark.parametrize(
    "method",
    [m if m in ("jsc", "best") else pytest.param(m, marks=pytest.mark.slow) for m in METHODS],
)
def test_the_heavier_reading_wins(method):
    for heavy, light in ["фх", "хф"]:
        rivals = [
            (f"q{s}", f"{x}{t}", w)
            for s, t in names.pairs(0, 8)
            for x, w in [(heavy, 3), (light, 0.5)]
        ]
        model = mixgram.train_transliterator([*names.pairs(0, 30), *rivals], method=method)
        assert model.transliterate(rivals[0][0])[0].text[0] == heavy


def test_a_weight_counts_as_that_many_copies():
    pairs = names.pairs(0, 60)
    weighed = [*((*pair, 3) for pair in pairs[:10]), *pairs[10:], ("mano", "фф", 0)]
    one, other = (
        mixgram.train_transliterator(each, method="jsc").transliterate("gechama", 3)
        for each in (weighed, pairs + 2 * pairs[:10])
    )
    assert [c.text for c in one] == [c.text for c in other]
    assert [c[1] for c in one] == pytest.approx([c[1] for c in other])


def test_a_planted_calibration_is_recovered():
    rng, truth, lists = np.random.default_rng(0), ConfidenceScale(0.6, 2.0, -0.8), 20_000
    owners = np.repeat(np.arange(lists), 4)
    logs = log_shares(rng.normal(0, 4, len(owners)), owners)
    totals = np.exp(truth.log_probabilities(logs, owners)).reshape(-1, 4).cumsum(axis=1)
    right = np.diff(totals > rng.random((lists, 1)), prepend=False).ravel()
    assert vars(ConfidenceScale().fitted(logs, owners, right)) == pytest.approx(
        vars(truth), abs=0.1
    )


def test_confidence_allows_for_references_that_no_model_could_guess():
    def noisy(pairs):
        return [(s, t if n % 3 else t[::-1]) for n, (s, t) in enumerate(pairs)]

    train, dev, test = (
        names.pairs(0, 200),
        noisy(names.pairs(200, 500)),
        noisy(names.pairs(500, 700)),
    )
    plain, calibrated = (
        mixgram.evaluate_transliterator(
            mixgram.train_transliterator(train, method="py-lst", classes=1, dev=each), test
        ).figures()
        for each in (None, dev)
    )
    assert plain["accuracy"] == calibrated["accuracy"] < plain["confidence"] - 0.2
    assert calibrated["confidence"] == pytest.approx(calibrated["accuracy"], abs=0.05)
    assert calibrated["calibration_error"] < plain["calibration_error"] / 2


def test_variants_stop_at_the_mass():
    model = names.trained("jsc")
    every = model.transliterate("gecha")
    two = every[0].confidence + every[1].confidence
    assert model.transliterate("gecha", mass=1e-9) == every[:1]
    assert model.transliterate("gecha", mass=two - 1e-9) == every[:2]
    assert model.transliterate("gecha", mass=two + 1e-9) == every[:3]
    assert model.transliterate("gecha", 2, mass=1) == every[:2]
    with pytest.raises(mixgram.InputError, match="mass must be"):
        model.transliterate("gecha", mass=90)


@pytest.mark.parametrize(("style", "between"), [("kaldi", " "), ("mfa", "\t")])
def test_a_lexicon_reads_back_with_its_probabilities(style, between, tmp_path):
    model = names.trained("jsc")
    lines = model.lexicon(["gecha", "mano", "gecha"], style, nbest=2)
    assert lines[2] == between.join(["mano", "1.0000", "м а н о"])
    (tmp_path / "lexicon").write_text("\n".join(lines))
    read, (first, second) = (
        mixgram.read_pairs(tmp_path / "lexicon"),
        model.transliterate("gecha", 2),
    )
    assert list(read)[:2] == [("gecha", " ".join(each.text)) for each in (first, second)]
    shares = list(read.probabilities.values())
    assert shares[:2] == pytest.approx([1, second.confidence / first.confidence], abs=1e-4)
    assert len(shares) == 4
    assert min(shares) > 0


def test_only_kaldis_words_lose_their_spaces():
    model = mixgram.train_transliterator([("ma no", "m a n o"), ("mano", "m a n o")], method="jsc")
    assert model.lexicon(["ma no"], "mfa", 1) == ["ma no\t1.0000\tm a n o"]
    with pytest.warns(mixgram.InputWarning, match="underscores: 'ma_no'"):
        assert model.lexicon(["ma no"], "kaldi", 1) == ["ma_no 1.0000 m a n o"]
