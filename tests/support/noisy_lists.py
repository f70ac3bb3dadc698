"""Generated N-best lists: each sentence among corrupted copies, with scores that are noise."""

import random

import news


def lists(documents, seed):
    rng, records = random.Random(seed), []
    for number, document in enumerate(news.documents(documents, seed, sentences=4)):
        for said in document["text"].split("\n"):
            texts = [said, *(_corrupted(said, rng) for _ in range(3))]
            scores = sorted((rng.gauss(0, 1) for _ in texts), reverse=True)
            rng.shuffle(texts)
            hypotheses = [{"text": t, "score": s} for t, s in zip(texts, scores, strict=True)]
            about = {"id": f"u{len(records)}", "sequence": number, "reference": said}
            records.append(about | {"hypotheses": hypotheses})
    return records


def _corrupted(text, rng):
    words = text.split()
    noun = f"{rng.choice([*news.SUBJECTS, 'stranger'])}{rng.randrange(9)}"
    words[rng.randrange(len(words))] = noun
    return " ".join(words)
