"""A Dirichlet mixture of names' origins: the posterior by SVI against closed-form EM.

Run `python transliteration.py TRAIN TEST`, or with no files for generated names.
"""

import sys

import generated

import mixgram

train, test = sys.argv[1:] or (generated.names(100, seed=0), generated.names(100, seed=1))
problem = mixgram.prepare(mixgram.DirichletMixture(classes=2), train)  # one start for both
# The concentrations have no conjugate form, so there is no closed-form variational step.
fits = {engine: mixgram.fit(problem, engine=engine) for engine in ("em", "svi")}

posterior = fits["svi"].to_dataframe().assign(em=fits["em"].to_dataframe()["mean"])
print(posterior.loc[["weights", "concentration"]].round(3), end="\n\n")
print(mixgram.compare(fits, test))
