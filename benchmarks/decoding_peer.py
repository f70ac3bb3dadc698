"""pyctcdecode's side of `decoding.py`, which runs this file in the peer's own environment.

It prints JSON: the texts and the CPU seconds under each setting.

    python decoding_peer.py VOCAB_JSON ARPA EMISSIONS_NPZ SETTINGS_JSON
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from pyctcdecode import build_ctcdecoder


def main(vocab: str, arpa: str, emissions: str, settings: str) -> None:
    ids = json.loads(Path(vocab).read_text())
    decoder = build_ctcdecoder([label.lower() for label in sorted(ids, key=ids.get)], arpa)
    clips = [frames.astype(np.float32) for frames in np.load(emissions).values()]
    runs = []
    for setting in json.loads(settings):
        decoder.reset_params(**setting)
        began = time.process_time()
        texts = [decoder.decode(frames, beam_width=100) for frames in clips]
        runs.append({"texts": texts, "seconds": time.process_time() - began})
    print(json.dumps(runs))


if __name__ == "__main__":
    main(*sys.argv[1:])
