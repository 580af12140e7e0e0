"""Experiments: the paper's own, and trials with simulated attacks.

`tegstream paper` repeats the paper's experiments with `experiment.py`, on the data that
`download.py` finds, and compares the results with `published.py`.

`tegstream evaluate` runs `evaluation.py`, which puts each meter through a `trial.py`. `runs.py`
tampers with its readings by the `attacks.py`, and `rates.py` and `delays.py` sum up what was
caught. `labels.py` compares a ranking with real inspections.

`synthetic.py` and `feeder.py` generate the demo's data.
"""
