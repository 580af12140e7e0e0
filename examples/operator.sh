#!/usr/bin/env bash
# Watch a growing file from cron. Each run resumes where the last one stopped, even mid-week.
# Run it from the project's root.
set -euo pipefail
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT

tegstream train dataset/training.csv --method adaptive -o "$work/model.json"

check() {
  tegstream watch "$work/feed.csv" --no-follow --only-anomalies \
    --model "$work/model.json" --state "$work/state.db" --output "$work/alarms.csv"
}

head -n 1500 dataset/test_anomalous.csv >"$work/feed.csv"
check
tail -n +1501 dataset/test_anomalous.csv >>"$work/feed.csv"
check

cat "$work/alarms.csv"
