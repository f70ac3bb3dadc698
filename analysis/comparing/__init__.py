"""Comparing fits on held-out data. From the top down:

- `comparison` has the two entry points, which hand fits one by one to a `scoreboard`.
- `families/` holds all that differs from one kind of model to the next.
- `findings` has the result, which prints and saves itself; `plots` and `topic_plots` draw for it.
- `ranking`, `verdicts`, `distances`, `ngram_distances` and `passage` compute the findings.
- `trials`, `rows` and `answers` are the records that those read and fill.
"""
