"""Small texts for comparisons, with topics planted in them or with none."""

import json
import random

SUBJECTS = {
    "web": ["<script>", "$x$", "[red]", "a&b", "\x1b[31m", "$\\bad{$"],
    "日本": ["日本語", "東京", "寿司", "電車", "漢字", "桜"],
    "farm": ["wheat", "barley", "plough", "harvest", "cattle", "barn"],
}


def records(documents, seed=0, planted=True):
    """Each document keeps to one subject, unless none is `planted`."""
    rng, made = random.Random(seed), []
    common = [f"w{rank}" for rank in range(1, 60)]
    for number in range(documents):
        label = list(SUBJECTS)[number % len(SUBJECTS)]
        own = SUBJECTS[label] if planted else [word for each in SUBJECTS.values() for word in each]
        sentences = []
        for _ in range(8):
            words = rng.choices(own, k=4) + rng.choices(common, [1 / r for r in range(1, 60)], k=3)
            sentences.append(" ".join(rng.sample(words, len(words))))
        made.append({"id": f"<i>{number}", "label": label, "text": "\n".join(sentences)})
    return made


def write_records(path, made):
    path.write_text("".join(json.dumps(record) + "\n" for record in made))
    return str(path)


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)
