"""Real Spark, on 127.0.0.1. `local-cluster` gives each worker a JVM of its own."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import pytest
from conftest import COMMAND, ROOT, unavailable
from pyarrow import parquet
from test_spark import ZONE, as_messages, fleet, in_order, replayed, write_parts

from tegstream import TrainingWarning, UsageError
from tegstream.models.fleet import load_fleet
from tegstream.spark import judge, reports, train
from tegstream.spark.session import missing_parts

pytestmark = pytest.mark.system

TWO_WORKERS = "local-cluster[2,1,1024]"
RUN = "spark", "in", "--model", "model.json", "--output", "out", "--checkpoint", "state"


@pytest.fixture(autouse=True)
def spark_home(tmp_path, monkeypatch):
    """Workers write under SPARK_HOME, so give them one outside the installation."""
    if problem := missing_parts():
        unavailable(problem)
    home = tmp_path / "spark"
    home.mkdir()
    for part in ("bin", "jars", "python"):
        (home / part).symlink_to(Path(find_spec("pyspark").origin).parent / part)
    monkeypatch.setenv("SPARK_HOME", str(home))
    monkeypatch.setenv("SPARK_LOCAL_DIRS", str(home))
    monkeypatch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
    monkeypatch.setenv("PYSPARK_PYTHON", sys.executable)


@pytest.fixture
def start(tmp_path):
    """Start the command in a process group of its own, which does not outlive the test."""
    started = []

    def run(*options):
        command = [*COMMAND, *RUN, *options]
        pipes = {"stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **pipes))
        return started[-1]

    yield run
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def wait_for(path, process):
    deadline = time.monotonic() + 240
    while not path.exists():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline, f"{path} never appeared"
        time.sleep(0.02)


def committed(folder):
    """The verdicts in the files that `_spark_metadata` lists, in the form of replay's JSON."""
    logs = (log.read_text().splitlines()[1:] for log in folder.glob("_spark_metadata/[0-9]*"))
    names = {Path(json.loads(line)["path"]).name for lines in logs for line in lines}
    return in_order(row for name in names for row in parquet.read_table(folder / name).to_pylist())


def history_model(cli, tmp_path, *options):
    history, feed = fleet()
    history.to_csv(tmp_path / "history.csv", index=False)
    cli("train", "history.csv", "--meter", "id", "-o", "model.json", *options)
    return history, feed


def test_two_workers_give_replays_verdicts_though_the_driver_is_killed(cli, tmp_path, start):
    _, feed = history_model(cli, tmp_path, "--method", "adaptive", "--tz", ZONE)
    paths = write_parts(feed, tmp_path / "in", 6)
    for age, path in enumerate(reversed(paths)):
        os.utime(path, (1e9 - age, 1e9 - age))
    expected = replayed(cli, *paths)
    options = "--master", TWO_WORKERS, "--once", "--files-per-batch", "1"

    first = start(*options)
    wait_for(tmp_path / "state" / "offsets" / "3", first)  # the fourth batch is under way
    os.killpg(first.pid, signal.SIGKILL)  # Python and the driver's JVM alike
    first.wait()
    assert 0 < len(committed(tmp_path / "out")) < len(expected)

    events = tmp_path / "events"
    events.mkdir()
    logged = {"enabled": "true", "dir": events, "compress": "false", "rolling.enabled": "false"}
    cli(*RUN, *options, *(f"--conf=spark.eventLog.{key}={value}" for key, value in logged.items()))
    assert committed(tmp_path / "out") == expected
    assert any(verdict["causes"] for verdict in expected)
    tasks = [json.loads(line) for line in next(events.glob("app*")).read_text().splitlines()]
    judging = (task for task in tasks if task.get("Task Type") == "ResultTask")
    assert len({task["Task Info"]["Executor ID"] for task in judging}) == 2
    assert "made with --buckets 16" in cli(*RUN, "--buckets", "5", code=1).stderr


def test_it_recovers_from_an_unusable_file_follows_arrivals_and_reports(cli, tmp_path, start):
    _, feed = history_model(cli, tmp_path)
    paths = write_parts(feed, tmp_path / "waiting", 2)
    expected = replayed(cli, *paths)
    folder = tmp_path / "in" / "day=1 %41"
    folder.mkdir(parents=True)
    paths[0].rename(folder / paths[0].name)
    (folder / "bill.csv").write_text("%PDF")
    options = "--master", "local[1]", "--buckets", "2"
    refusal = cli(*RUN, *options, code=1).stderr
    assert refusal.startswith("Error: ") and "bill.csv is a PDF" in refusal
    assert refusal.count("\n") == 1

    (folder / "bill.csv").unlink()
    process = start(*options)
    wait_for(tmp_path / "state" / "commits" / "0", process)
    os.utime(paths[1], (1e9, 1e9))  # a moved file keeps its age
    paths[1].rename(folder / paths[1].name)
    wait_for(tmp_path / "state" / "commits" / "1", process)
    stray = tmp_path / "stray.csv"
    stray.write_text(
        "id,at,kwh\n7,2023-03-14 01:00+00:00,1\nnew,2023-03-14 01:00+00:00,1\n7,never,1\n"
    )
    stray.rename(folder / stray.name)
    wait_for(tmp_path / "state" / "commits" / "2", process)
    assert "Another run is using" in cli(*RUN, *options, code=1).stderr
    process.terminate()
    said = process.communicate(timeout=120)[1]
    assert process.returncode == 0, said
    assert committed(tmp_path / "out") == expected
    for news in (
        "stray.csv, line 4",
        "Dropped 1 reading repeated or late.",
        "Dropped 1 reading from meters with no model.",
        f"{len(feed) + 2:,} readings, {len(expected)} verdicts",
    ):
        assert news in said


@pytest.fixture
def spark():
    from pyspark import SparkContext
    from pyspark.sql import SparkSession

    conf = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.session.timeZone": "Asia/Tokyo",
    }
    session = SparkSession.builder.master("local[1]").config(map=conf).getOrCreate()
    yield session
    session.stop()
    jvm = SparkContext._gateway.proc
    SparkContext._gateway.shutdown()
    jvm.stdin.close()  # on which it exits
    jvm.wait(60)


@pytest.mark.filterwarnings("ignore:PySpark does not yet")
def test_dataframes_train_and_judge_as_the_commands_do(cli, tmp_path, spark):
    history, feed = history_model(cli, tmp_path, "--method", "adaptive", "--tz", ZONE)
    names = {"id": "meter", "at": "time", "kwh": "value"}
    history.loc[len(history) + 10**6] = "brief", history["at"].iloc[0], 1.0
    for folder, rows in ("history", history), ("feed", feed):
        (tmp_path / folder).mkdir()
        shuffled = rows.rename(columns=names).sample(frac=1, random_state=0)
        shuffled.to_parquet(tmp_path / folder / "0.parquet", index=False, coerce_timestamps="us")

    past, model = spark.read.parquet(str(tmp_path / "history")), tmp_path / "spark.json"
    with pytest.warns(TrainingWarning) as caught:
        train(past, model, method="adaptive", tz=ZONE, buckets=3)
    assert any("not trained: 1. Meter 'brief'" in str(warning.message) for warning in caught)
    ours, theirs = (path.read_bytes().splitlines()[1:] for path in (model, tmp_path / "model.json"))
    assert sorted(ours) == sorted(theirs)
    assert load_fleet(model).reading["options"]["tz"] == ZONE

    state = tmp_path / "state"
    with pytest.raises(UsageError, match="streaming DataFrame"):
        judge(past, model, state)
    stream = spark.readStream.schema(past.schema).parquet(str(tmp_path / "feed"))
    with pytest.raises(UsageError, match="Add a column `meter`"):
        judge(stream.drop("meter"), model, state)
    writer = judge(stream, model, state, buckets=3).writeStream.trigger(availableNow=True)
    query = writer.start(str(tmp_path / "out"), "parquet", checkpointLocation=str(state))
    query.awaitTermination()
    expected = replayed(cli, *write_parts(feed, tmp_path / "in", 1))
    assert committed(tmp_path / "out") == expected
    assert ("readings", len(feed), "") in reports(query.lastProgress)


def test_the_manuals_snippets_give_replays_verdicts(cli, tmp_path):
    history, feed = history_model(cli, tmp_path, "--method", "adaptive", "--tz", ZONE)
    expected = replayed(cli, *write_parts(feed, tmp_path / "in", 1))
    (tmp_path / "model.json").unlink()
    for folder, rows in ("history", history), ("feed", feed):
        (tmp_path / folder).mkdir()
        rows.to_parquet(tmp_path / folder / "0.parquet", index=False, coerce_timestamps="us")
    (tmp_path / "topic").mkdir()
    (tmp_path / "topic" / "0.txt").write_bytes(b"\n".join([*as_messages(feed), b"{"]))

    manual = (ROOT / "docs" / "spark.md").read_text()
    library, kafka = re.findall(r"^```python\n(.*?)^```", manual, re.S | re.M)
    broker = 'format("kafka").options(**kafka).load()'
    assert broker in kafka
    stand_in = 'text("topic").selectExpr("cast(value as binary) value", "now() timestamp")'
    ending = (
        "writer = verdicts.writeStream.trigger(availableNow=True)\n"
        'writer.start("from-kafka", "parquet", checkpointLocation="kafka-state").awaitTermination()'
    )
    conf = "spark.driver.host=127.0.0.1", "spark.ui.enabled=false", "spark.sql.shuffle.partitions=2"
    options = " ".join(
        f"--conf {item}" for item in (*conf, "spark.sql.session.timeZone=Asia/Tokyo")
    )
    result = subprocess.run(
        [sys.executable, "-c", library + kafka.replace(broker, stand_in) + ending],
        cwd=tmp_path,
        env=os.environ | {"PYSPARK_SUBMIT_ARGS": f"--master local[1] {options} pyspark-shell"},
        capture_output=True,
        text=True,
        timeout=500,
    )
    assert result.returncode == 0, result.stderr[-3000:]
    assert f"kind='readings', total={len(feed)}" in result.stdout
    assert committed(tmp_path / "verdicts") == committed(tmp_path / "from-kafka") == expected
