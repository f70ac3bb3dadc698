"""An HMM of hidden situations: the variational posterior against closed-form EM.

Run `python situation_hmm.py TRAIN TEST`, or with no files for generated calls.
"""

import sys

import generated

import mixgram

train, test = sys.argv[1:] or (generated.calls(15, seed=0), generated.calls(40, seed=1))
problem = mixgram.prepare(mixgram.SituationHMM(states=3), train)  # one start for both
fits = {engine: mixgram.fit(problem, engine=engine) for engine in ("em", "vb")}

posterior = fits["vb"].to_dataframe().assign(em=fits["em"].to_dataframe()["mean"])
print(posterior.loc["transitions"].round(3), end="\n\n")
print(mixgram.compare(fits, test))
