"""The weights of fixed language models: their posterior against closed-form EM.

Run `python interpolation.py TUNE TEST MODEL MODEL...`, or with no files for generated text.
"""

import sys

import generated

import mixgram

if sys.argv[1:]:
    tune, test, *models = sys.argv[1:]
else:
    tune = [generated.news(1, seed, [s])[0] for seed, s in enumerate(generated.SUBJECTS)]
    test = generated.news(40, seed=3)
    models = [mixgram.train(generated.news(30, 2, [s]), order=1) for s in generated.SUBJECTS]
problem = mixgram.prepare(mixgram.Interpolation(models), tune)
fits = {engine: mixgram.fit(problem, engine=engine) for engine in ("em", "vb", "mcmc")}

for engine in ("vb", "mcmc"):  # the variational posterior is the narrower
    posterior = fits[engine].to_dataframe().assign(em=fits["em"].to_dataframe()["mean"])
    print(engine, posterior.loc["weights"].round(3), sep="\n", end="\n\n")
print(mixgram.compare(fits, test))
