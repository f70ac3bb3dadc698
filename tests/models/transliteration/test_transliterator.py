"""What every method's shipped model must do, on generated names."""

import unicodedata
from dataclasses import replace

import names
import numpy as np
import pandas as pd
import pytest

import mixgram
from mixgram.tasks.transliteration.measures import evaluate_transliterator
from mixgram.tasks.transliteration.training import METHODS, train_transliterator

NEW = names.pairs(600, 700)
SOURCES = [source for source, _ in NEW]
every_method = pytest.mark.parametrize("method", METHODS)


def accuracy(method):
    return evaluate_transliterator(names.trained(method), NEW).estimate("accuracy")[0]


@every_method
def test_lists_are_distinct_and_sorted_and_their_shares_sum_to_one(method):
    model = replace(names.trained(method), calibration=None)
    for found in model.transliterate_all(SOURCES[:20], model.decoder.candidates):
        logs = [candidate.log10_probability for candidate in found]
        assert len({candidate.text for candidate in found}) == len(found)
        assert logs == sorted(logs, reverse=True)
        assert np.sum(10.0 ** np.array(logs)) == pytest.approx(1)


@every_method
def test_a_saved_model_gives_the_same_lists_and_cuts_spell_both_words(method, tmp_path):
    names.trained(method).save(tmp_path / "model")
    lists = mixgram.load(tmp_path / "model").transliterate_all(SOURCES[:20], 3, explain=True)
    assert lists == names.trained(method).transliterate_all(SOURCES[:20], 3, explain=True)
    for source, found in zip(SOURCES, lists, strict=False):
        for text, _, cut, classes in found:
            assert tuple(map("".join, zip(*cut, strict=True))) == (source, text)
            assert classes is None if method in ("ab", "jsc") else sum(classes) == pytest.approx(1)


@every_method
def test_given_candidates_score_as_the_models_own_do(method):
    model = names.trained(method)
    own = model.transliterate(SOURCES[0], 3)
    ranked = model.rank(SOURCES[0], ["ффф", *(c.text for c in own[::-1])])
    assert [c.text for c in ranked] == [*(c.text for c in own), "ффф"]
    assert [c[1] for c in ranked[:-1]] == pytest.approx([c[1] for c in own], abs=1e-4)
    assert model.score(SOURCES[0], own[0].text)[1] == pytest.approx(own[0][1], abs=1e-4)


def test_classes_settle_what_a_short_history_cannot():
    assert accuracy("best") > 0.95 > accuracy("jsc") > 0.6
    assert min(accuracy("lst"), accuracy("dm-lst")) > accuracy("ab")


def test_case_and_composition_do_not_matter():
    pairs = [(s.replace("a", "ä").replace("z", "ß"), t + "й") for s, t in names.pairs(0, 150)]
    shouted = [tuple(unicodedata.normalize("NFD", w) for w in (s.upper(), t)) for s, t in pairs]
    one, other = (train_transliterator(p, method="jsc") for p in (pairs, shouted))
    lists = one.transliterate_all([source for source, _ in pairs])
    assert lists == other.transliterate_all([source for source, _ in shouted])
    assert lists[0][0].text.endswith("й")


@pytest.mark.parametrize("method", ["jsc", "best"])
def test_no_character_is_reserved(method, tmp_path):
    cipher = str.maketrans("manoliмано", "_}|<>\\_|{#")
    pairs = [(s.translate(cipher), t.translate(cipher)) for s, t in names.pairs(0, 150)]
    pairs += [("</s>", "<unk>"), ("a b", "x y")] * 5
    train_transliterator(pairs, method=method).save(tmp_path / "model")
    model = mixgram.load(tmp_path / "model")
    assert [model.transliterate(word)[0].text for word in ("</s>", "a b")] == ["<unk>", "x y"]
    assert evaluate_transliterator(model, pairs).estimate("accuracy")[0] > 0.7


@pytest.mark.parametrize("method", ["ab", "jsc", "best"])
@pytest.mark.filterwarnings("ignore:No candidate")  # for strings that no syllables can spell
def test_only_whole_hangul_syllables_come_out(method):
    syllables = {
        "han": "한",
        "a": "아",
        "kim": "김",
        "su": "수",
        "l": "르",
        "pak": "박",
        "ni": "니",
    }
    rng = np.random.default_rng(0)
    words = [rng.choice(list(syllables), 3) for _ in range(150)]
    pairs = [("".join(word), "".join(map(syllables.get, word))) for word in words]
    model = train_transliterator(pairs, method=method)
    lists = model.transliterate_all(["".join(rng.choice(list("hankimsulp"), 5)) for _ in range(50)])
    assert all("가" <= letter <= "힣" for found in lists for c in found for letter in c.text)
    assert any(lists)
    assert evaluate_transliterator(model, pairs).estimate("mrr")[0] > 0.5


def test_either_direction_and_phones():
    phones = [
        (source, " ".join(f"{p}_1" for p in target)) for source, target in names.pairs(0, 300)
    ]
    model = train_transliterator([pair[::-1] for pair in phones[:280]], method="jsc")
    assert model.source.spaced
    scores = evaluate_transliterator(model, [pair[::-1] for pair in phones[280:]])
    assert scores.estimate("accuracy")[0] > 0.8


def test_pairs_that_cannot_be_cut_are_counted_and_listed():
    pairs = [("a", "м" * 12), *names.pairs(0, 20), ("ma" * 60, "ма")]
    with pytest.warns(mixgram.InputWarning, match="2 of 22 pairs.*item 1: 'a'.*item 22.*over 100"):
        about = train_transliterator(pairs, method="jsc").about
    assert about["pairs"] == 20
    assert [pair["source"] for pair in about["skipped"]] == ["a", "ma" * 60]


def test_a_target_that_only_the_papers_units_can_spell_does_not_stop_jsc():
    model = train_transliterator([("m", "мамам"), *names.pairs(0, 20)], method="jsc")
    assert model.transliterate("mano")[0].text == "мано"


def test_an_unseen_character_is_reported_and_replaced_or_left_out():
    model = names.trained("best")
    with pytest.warns(mixgram.InputWarning, match="U\\+00E1.*read as 'a'.*U\\+2603.*left out"):
        assert model.transliterate("má☃vi") == model.transliterate("mavi")
    with pytest.warns(mixgram.InputWarning) as caught:
        assert model.transliterate("☃") == []
    assert "No candidate" in str(caught[-1].message)
    with pytest.warns(mixgram.InputWarning):  # though the paper's units can write from nothing
        assert names.trained("jsc").transliterate("☃") == []


def test_the_longest_word_works_and_a_longer_one_is_refused():
    assert names.trained("best").transliterate("ma" * 50)[0].text == "ма" * 50
    with pytest.raises(mixgram.InputError, match="100,000 symbols"):
        names.trained("best").transliterate("m" * 100_000)


@every_method
def test_a_single_pair_is_enough(method):
    assert train_transliterator([("a", "б")], method=method).transliterate("a")[0].text == "б"


def test_the_number_of_threads_changes_nothing(tmp_path):
    for threads in (1, 2):
        mixgram.set_threads(threads)
        train_transliterator(names.pairs(0, 210)).save(tmp_path / str(threads))
    mixgram.set_threads(None)
    assert (tmp_path / "1").read_bytes() == (tmp_path / "2").read_bytes()


def test_a_model_whose_parts_disagree_is_refused():
    model = names.trained("best")
    with pytest.raises(mixgram.InputError, match="inconsistent"):
        replace(model, source=model.target)


def test_capitals_that_are_other_letters_are_kept():
    sounds = {"h": "h", "H": "ħ", "s": "s", "S": "sˤ", "r": "r", "b": "b"}
    words = ["".join(word) for word in np.random.default_rng(0).choice(list(sounds), (120, 3))]
    pairs = [(word, " ".join(map(sounds.get, word))) for word in words]
    model = train_transliterator(pairs)
    assert [model.transliterate(word)[0].text for word in ("hrb", "Hrb")] == ["h r b", "ħ r b"]
    scores = evaluate_transliterator(model, [("hrb", "h r b"), ("Hrb", "h r b")])
    assert scores.by_source["accuracy"].tolist() == [1, 0]
    with pytest.warns(mixgram.InputWarning, match="'R'.*is read as 'r'"):
        assert model.transliterate("hRb")[0].text == "h r b"


def test_a_rare_contrast_of_case_is_reported():
    with pytest.warns(mixgram.InputWarning, match="'Mama' and 'mama'.*--keep-case"):
        model = train_transliterator(
            [*names.pairs(0, 150), ("Mama", "мема"), ("mama", "мама")], method="ab"
        )
    assert model.source.folded


@pytest.mark.parametrize("source", ["☃", "юя", "ю я"])
def test_a_source_of_unseen_letters_has_no_score(source):
    model = train_transliterator([("ma no", "ма но"), ("no", "но")], method="jsc")
    with pytest.warns(mixgram.InputWarning) as caught:
        unseen, seen = model.score_all([(source, "ма"), ("no", "но")])
    assert np.isnan(unseen.log10_probability)
    assert seen == model.score("no", "но")
    assert "No score for 1 pair" in str(caught[-1].message)


def test_data_frames_are_read_by_their_rows():
    pairs = names.pairs(0, 20)
    frame = pd.DataFrame(pairs, columns=["source", "target"])
    model = train_transliterator(frame, method="jsc")
    sources, targets = zip(*pairs, strict=True)
    assert model.transliterate_all(frame) == model.transliterate_all(sources)
    assert model.score_all(frame) == model.score_all(pairs)
    assert model.rank(sources[0], frame) == model.rank(sources[0], targets)
    assert evaluate_transliterator(model, frame).figures()["sources"] == 20
