"""The detectors themselves. They know nothing of files, dates' faults, fleets or cases.

To follow a reading to its verdict, read these in turn:

1. `paper.py` gives the method in five steps, and trains it. `model.py` holds what was learned.
2. `accumulator.py` takes each reading, and has `counter.py` add its node and its edge to the graph
   of its epoch.
3. At the epoch's end, `judge.py` has the method compare that graph with the model's, by one of the
   `metrics/`. `verdict.py` holds the result.

`adaptive/` is a second method behind the same steps, and `method.py` says what a method must do.
`reading_score/` is a separate detector, which scores single readings.
"""
