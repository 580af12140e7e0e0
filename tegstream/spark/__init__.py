"""The same verdicts on a Spark cluster. See docs/spark.md.

    files or a DataFrame ─► parts ─► shuffle by bucket ─► an Engine per bucket ─► verdicts

Spark's cost is per key and per row, so a key is a bucket of meters, and a row is a part of
readings. Only `queries`, `training` and `session` touch Spark; the rest runs without it.
"""

from tegstream.spark.queries import judge, reports
from tegstream.spark.tally import Report
from tegstream.spark.training import train

__all__ = ["Report", "judge", "reports", "train"]
