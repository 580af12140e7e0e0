"""Tables in which a row is not one reading, and files with more than one table."""

from datetime import datetime, timedelta

import pytest
from reading import EXPECTED, TIMES, VALUES, every_way, memory_of, read, table

from tegstream import DataError

WIDE = table("{t},{v},,7\n", "time,meter 1,1002,barn\n")


def section(header, value, day=0, hours=3, title=""):
    times = (TIMES[0] + timedelta(days=day, hours=n) for n in range(hours))
    return f"{title}{header}\n" + "".join(f"{time},{value}\n" for time in times) + "\n"


def values(found):
    return [value for _, _, value in found]


@pytest.mark.parametrize("text", [WIDE, WIDE.removeprefix("time")])
def test_a_column_per_meter(text):
    found, said = every_way(text, wide=True)
    assert found[::3] == [("meter 1", *pair) for pair in EXPECTED]
    assert (found[1:3], said) == ([("1002", TIMES[0], None), ("barn", TIMES[0], 7)], [])


def test_a_wide_table_is_offered_chosen_from_and_remembered():
    with pytest.raises(DataError, match="--wide"):
        read(WIDE)
    assert {name for name, _, _ in read(WIDE, wide=True, value="barn")[0]} == {"barn"}
    memory = memory_of(WIDE, wide=True)
    assert read(WIDE, remembered=memory) == read(WIDE, wide=True)
    assert read(table("{t},{v}\n"), remembered=memory)[0][0][0] is None
    with pytest.raises(DataError, match="two columns are named 'a'"):
        read(table("{t},1,2\n", "time,a,a\n"), wide=True)


def test_a_row_per_meter_with_its_dates_in_any_order():
    text = "CONS_NO,FLAG,2024/1/1,2024/1/10,2024/1/2\nA1,0,1.5,,2\nB2,1,4,6,5\n"
    found, _ = every_way(text)
    assert [(name, time.day, value) for name, time, value in found] == [
        *[("A1", 1, 1.5), ("A1", 2, 2), ("A1", 10, None)],
        *[("B2", 1, 4), ("B2", 2, 5), ("B2", 10, 6)],
    ]
    assert found == read(text + "Total,1,5.5,6,7\n", meter="1")[0]
    with pytest.raises(DataError, match="--meter 'street'"):
        read("street,town,13/01/2024,14/01/2024\na,b,1,2\nc,d,3,4\n")


def test_tariffs_sum_to_the_one_that_is_filled_but_phases_need_all():
    rows = [",0.5", ",0.25", "2,", ",", "1,", "oops,1", "3,", "4,", "5,", ",6"]
    text = "n,high,low\n" + "".join(f"{n},{row}\n" for n, row in enumerate(rows))
    assert values(read(text, value="high+low")[0])[:6] == [0.5, 0.25, 2, None, 1, None]
    phases = "n,a,b\n1,1,2\n2,1,\n3,2,2\n"
    assert values(read(phases, value="a+b")[0]) == [3, None, 4]
    memory = memory_of(phases, value="a+b")
    assert values(read("n,a,b\n1,1,\n2,1,\n", remembered=memory)[0]) == [None, None]


@pytest.mark.parametrize("hours", [3, 500])
@pytest.mark.parametrize("second", ["time,export kWh", "time,import kWh", "aika,myynti"])
def test_several_tables_are_listed_and_chosen(second, hours):
    text = section("time,import kWh", 1, hours=hours) + section(second, 2, title="Part 2\n")
    with pytest.raises(DataError, match=f"1 is 'time,import kWh' on line 1; 2 is '{second}'"):
        read(text)
    assert values(read(text, table=1)[0]) == [1] * hours
    assert read(text, range(0, len(text), 7), table=2) == read(section(second, 2))
    with pytest.raises(DataError, match="no table 3: it holds 2"):
        read(text, table=3)


def test_a_table_may_come_in_sections_and_is_remembered():
    parts = [("time,delivered kWh", 1), ("time,received kWh", 2)]
    text = "".join(section(*part, day, title=f"Day {day}\n") for day in (0, 1) for part in parts)
    found, said = every_way(text, table=2)
    assert (values(found), found[-1][1], said) == ([2] * 6, datetime(2024, 3, 15), [])
    assert read(text, remembered=memory_of(text, table=2))[0] == found


def test_a_bad_row_in_a_chosen_table_keeps_its_line():
    text = section("time,a kWh", 1) + section("time,b kWh", 2)[:-1] + "2024-04-01,oops\n"
    assert "line 10: 'oops'" in read(text, table=2)[1][0]


@pytest.mark.parametrize(
    "text",
    [
        section("time,kwh", 1) + section("time,kwh", 1, day=1),
        section("time,kwh", 1) * 2,
        section("Billing date,Total kWh", 350, hours=1) + section("time,kwh", 1, hours=6),
        section("time,kwh", 1)[:-1] + section("no signal,retrying", 1, day=1),
    ],
)
def test_what_is_one_table_after_all(text):
    assert values(read(text)[0]) == [1] * 6


def test_table_1_of_a_plain_file_is_the_file():
    assert values(read("kwh\n" + "\n".join(map(str, VALUES)), table=1)[0]) == VALUES


def test_registers_that_a_label_tells_apart_are_not_merged():
    rows = (
        f"{TIMES[0] + timedelta(minutes=n)},{'ab'[n % 2]},{n % 2 * 700 + n}\n" for n in range(40)
    )
    with pytest.raises(DataError, match="--meter 'room'"):
        read("time,room,kwh\n" + "".join(rows))


def test_a_short_second_series_is_refused_unless_it_is_called_a_correction():
    times = [TIMES[0] + timedelta(hours=n) for n in range(40)]
    text = "code,time,kwh\n" + "".join(f"a,{time},1\n" for time in times)
    text += "".join(f"b,{time},2\n" for time in times[:5])
    with pytest.raises(DataError, match=r"--where 'code=a'.*--keep last"):
        read(text)
    assert len(read(text, keep="last")[0]) == len(read(text.replace("code", "status"))[0]) == 45


def test_a_column_of_ids_is_pointed_out_as_no_readings():
    _, said = read(table("{t},4711,{v}\n", "time,meter_id,kwh\n"), value="meter_id")
    assert "ids" in said[0] and "--value" in said[0]


def test_tables_without_dates_or_without_headers():
    undated = "slot,kwh\n1,0.5\n2,0.7\n\nslot,m3\n1,5.5\n2,7\n"
    titled = section("Import", 1) + section("Export", 2)
    for text, second in (undated, [5.5, 7]), (titled, [2, 2, 2]):
        with pytest.raises(DataError, match="several tables"):
            read(text)
        assert values(read(text, table=2)[0]) == second


def test_names_that_take_turns_are_pointed_out():
    rows = (f"{TIMES[0] + timedelta(minutes=n)},{'ab'[n % 2]},1.5\n" for n in range(40))
    assert "--meter 'what'" in read("time,what,kwh\n" + "".join(rows))[1][0]


def test_dates_in_a_header_may_be_months():
    with pytest.raises(DataError, match="day first or month first"):
        read("id,01/01/2024,01/02/2024,01/03/2024\na,1,2,3\nb,4,5,6\n")


def test_a_feed_in_another_unit_than_the_models_is_pointed_out():
    memory = memory_of(table("{t},{v} kWh\n"))
    assert read(table("{t},{v} kWh\n"), remembered=memory)[1] == []
    assert "in Wh, but" in read(table("{t},{v} Wh\n"), remembered=memory)[1][0]
