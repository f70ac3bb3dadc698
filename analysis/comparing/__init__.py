"""Comparing fits on held-out data. From the top down:

- `comparison` has the two entry points, which hand fits one by one to a `scoreboard`. Those that
  are yet to be made come from a `tournament`, which also cross-validates them.
- `families/` holds all that differs from one kind of model to the next.
- `findings` has the result, which prints and saves itself; `plots` and `topic_plots` draw for it.
- `ranking`, `engine_answers`, `loo`, `bayes_factors`, `distances`, `ngram_distances` and `passage`
  compute the findings.
- `contenders` gathers the seeds of one fit, and `verdicts` tests one against another.
- `trials`, `rows` and `answers` are the records that those read and fill.
"""
