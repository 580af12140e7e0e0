"""Learn a year online, then flag tampered weeks. Run it from the project's root."""

from itertools import chain

from river import stream

from tegstream import TEGAnomalyDetector

detector = TEGAnomalyDetector("kwh", time="timestamp", warmup_epochs=52, method="adaptive")
files = "dataset/training.csv", "dataset/test_anomalous.csv"

for x, _ in chain(*(stream.iter_csv(file, converters={"kwh": float}) for file in files)):
    before = detector.last_verdict
    score = detector.score_one(x)
    detector.learn_one(x)
    verdict = detector.last_verdict
    if verdict is not before and verdict.status == "anomalous":
        print(f"Week of {verdict.start:%Y-%m-%d}: score {score:.1f}; {verdict.causes[0]}")
