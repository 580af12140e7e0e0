"""`tegstream.read` gives what the command prints."""

import io

import pandas as pd
import pytest
from feeds import dated_csv, fleet_rows

from tegstream import DataError, UsageError
from tegstream.frames.read import read


def test_a_fleet_is_read_as_the_command_prints_it(cli, tmp_path):
    (tmp_path / "a.csv").write_text("id,time,kwh\n" + "".join(fleet_rows(["007", "b"], 30)))
    printed = cli("read", "a.csv", "--meter", "id", "--interval", "1h").stdout
    expected = pd.read_csv(io.StringIO(printed), dtype={"meter": str}, parse_dates=["time"])
    frame = read(tmp_path / "a.csv", meter="id", interval=pd.Timedelta(hours=1))
    pd.testing.assert_frame_equal(frame, expected, check_dtype=False)
    assert frame.attrs["tegstream"]["options"]["interval"] == "1h"


def test_times_keep_their_local_clock_across_a_change(tmp_path):
    text = dated_csv(12, start="2024-03-31", tz="Europe/Berlin")
    (path := tmp_path / "a.csv").write_text(text)
    written = [line.split(",")[0] for line in text.splitlines()[1:]]
    assert [time.isoformat() for time in read(path).time] == written
    assert [time.isoformat() for time in read(path, tz="Europe/Berlin").time] == written


def test_bad_rows_are_warnings_and_keep_their_place_without_dates(tmp_path):
    (path := tmp_path / "a.csv").write_text("kwh\n0.5\n0.25\n0.75\noops\n0.5\n")
    with pytest.warns(UserWarning, match="line 5"):
        assert read(path).value.isna().tolist() == [False, False, False, True, False]
    with pytest.raises(DataError, match="line 5"):
        read(path, strict=True)


@pytest.mark.parametrize(
    ("paths", "options"),
    [
        (7, {}),
        ([], {}),
        (io.StringIO("a.csv"), {}),
        (pd.DataFrame({"a": [1]}), {}),
        ("a.csv", {"metre": "id"}),
        ("a.csv", {"cumulative": "yes"}),
        ("a.csv", {"aggregate": "median"}),
        ("a.csv", {"table": "1"}),
        ("a.csv", {"tz": 1}),
    ],
)
def test_a_wrong_argument_is_a_usage_error(paths, options):
    with pytest.raises(UsageError):
        read(paths, **options)
