"""A mixture of n-gram topics: the variational posterior against closed-form EM.

Run `python topic_mixture.py TRAIN TEST`, or with no files for generated text.
"""

import sys

import generated

import mixgram

train, test = sys.argv[1:] or (generated.news(40, seed=0), generated.news(40, seed=1))
train = mixgram.read_corpus(train)
problem = mixgram.prepare(mixgram.TopicMixture(order=2, topics=3), train)  # one start for both
fits = {engine: mixgram.fit(problem, engine=engine) for engine in ("em", "vb")}

posterior = fits["vb"].to_dataframe().assign(em=fits["em"].to_dataframe()["mean"])
print(posterior.loc["weights"].round(3), posterior.loc["rare"].head().round(3), sep="\n\n")
print(mixgram.compare(fits, mixgram.read_corpus(test, like=train)))
