"""The detectors themselves. They know nothing of files, dates' faults, fleets or cases.

To follow a reading to its verdict, read these in turn:

1. `paper.py` gives the method in five steps, and trains it. `model.py` holds what was learned.
2. `accumulator.py` takes each reading, and has `counter.py` add its node and its edge to the graph
   of its epoch.
3. At the epoch's end, `judge.py` has the method compare that graph with the model's, by one of the
   `metrics/`. `verdict.py` holds the result.

`adaptive/` is a second method behind the same steps, and `method.py` says what a method must do.
`reading_score/` is a separate detector, which scores single readings.

Besides the paper's words, these are used throughout. An *epoch* is what the paper calls a period. A
*slot* is the place of one reading in a series, whether or not that reading came. A *window* is an
epoch's worth of slots that ends in the middle of an epoch. A *stack* is k epochs in one array, with
a row for each. A model's `edges` are the bounds between its levels, whereas a graph's `edges` are
the steps from one level to the next.
"""
