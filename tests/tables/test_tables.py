"""Tables as people save them give the same result as clean ones, or a message that says what to settle."""

import datetime as dt
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qnats

COUNTS = [1200, 35, 7]  # in the hours from 11:00
CLEAN = "time,calls\n11:00,1200\n12:00,35\n13:00,7\n"


@pytest.fixture
def read(tmp_path):
    def network(content, key="arrivals", timing=(), **keys):
        if isinstance(content, str | bytes):
            (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
            keys["file"] = tmp_path / "t.csv"
        node = {key: keys or content} | ({} if key == "service_time" else {"service_rate": 1})
        return qnats.Network(**{"time_unit": "hour", "start": "11:00", "horizon": 3, **dict(timing)}, nodes={"a": node})

    return network


def hourly(network):
    return network.stations[0].source.rate.averages(np.arange(network.duration + 1))


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n")),
        CLEAN.replace(",", "\t"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Zeit;Anrufe (groß)\n11:00;1.200,0\n12:00;35,0\n13:00;7,0\n".encode("cp1252"),
        "time;calls\n11:00;1\u00a0200\n12:00;35\n13:00;7\n",
        'time,calls\n11:00,"1,200.0"\n12:00,35\n13:00,7\n',
        "Call report\nExported:,2025-03-17\n\n" + CLEAN + ",\nTotal,1242\nSource: the switchboard\n",
        "# from the switchboard\n TIME , Calls \n13:00, 7\n11:00, 1200\n12:00, 35\n",
        "period,calls\n11AM-12PM,1200\nNoon-1PM,35\n1-2pm,7\n",
        "period,calls\n11:00 - 11:30,600\n11:30 - 12:00,600\n12:00 - 12:59,35\n1300 - 1400,7\n",
        "rownames,when,calls\n1,2025-03-17T11:00:00Z,1200\n2,2025-03-17T12:00:00Z,35\n3,2025-03-17T13:00:00Z,7\n",
        "date,hour,calls\n17/03/2025,11,1200\n17/03/2025,12,35\n17/03/2025,13,7\n",
        'day,time,calls\n"Mar 17, 2025",11:00 AM,1200\n,12:00 PM,35\n,1:00 PM,7\n',
        "date,11:00,12:00,13:00,Total\n2025-03-17,1200,35,7,1242\n",
        "start,end,calls\n11:00,12:00,1200\n12:00,13:00,35\n13:00,14:00,7\n",
        "time,calls per minute\n11:00,20\n12:00,0.583333333333\n13:00,0.116666666667\n",
        "time,demand\n(hh:mm),(per hour)\n11:00,1200\n12:00,35\n13:00,7\n",
        "Call report,East site\n" + CLEAN,
        "hour,calls\n11,1200\n12,35\n13,7\n",
        "t,rate\n0,1200\n1,35\n2,7\n",
        "0,1200\n1,35\n2,7\n",
        pd.Series(COUNTS, pd.date_range("2025-03-17 11:00", periods=3, freq="h", tz="Europe/Paris")),
        pd.DataFrame({"time": [dt.time(11), dt.time(12), dt.time(13)], "calls": COUNTS}),
    ],
    ids=lambda content: repr(content)[:40],
)
def test_any_spelling_gives_the_same_rates(read, content):
    assert_allclose(hourly(read(content)), COUNTS)


def test_excel_cells(read, tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Report"],
        [],
        ["Date", "Time", "Calls"],
        *([dt.date(2025, 3, 17), dt.time(11 + k), n + 0.125] for k, n in enumerate(COUNTS)),
    ]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert_allclose(hourly(read(None, file=tmp_path / "t.xlsx")), np.add(COUNTS, 0.125))


@pytest.mark.parametrize(
    "rows",
    ["2300 - 0000,5\n0000 - 0100,9\n", "23:00-24:00,5\n00:00-01:00,9\n", "23:00,5\n24:00,9\n", "11PM,5\nMidnight,9\n"],
)
def test_times_around_midnight(read, rows):
    assert_allclose(
        hourly(read("time,calls\n" + rows, timing={"start": "23:00", "horizon": 2}, interval="1 h")), [5, 9]
    )


@pytest.mark.parametrize(
    ("content", "message", "keys"),
    [
        (
            "when,calls\n03/04/2025 11:00,1200\n03/04/2025 12:00,35\n03/04/2025 13:00,7\n",
            "row 2.*date_order",
            {"date_order": "dmy"},
        ),
        ('time,calls\n11:00,"1,200"\n12:00,35\n13:00,7\n', "row 2.*1200.*decimal", {"decimal": "."}),
        ("time;calls\n11:00;1.200\n12:00;35\n13:00;7\n", "row 2.*1200.*decimal", {"decimal": ","}),
        (CLEAN.replace("12:00,35", "12:00,30\n12:00,5"), "rows 3 and 4.*`repeats`", {"repeats": "sum"}),
        ("site,time,calls\nA,11:00,1200\nB,11:00,1\nA,12:00,35\nA,13:00,7\n", "`where`", {"where": {"Site": "a"}}),
        ("time,a,b\n11:00,1,1200\n12:00,1,35\n13:00,1,7\n", "`value`: 'a', 'b'", {"value": "B"}),
        (
            "time,x\n11:00,600\n11:30,600\n12:00,30\n12:30,5\n13:00,7\n13:30,0\n",
            "`kind: counts` or",
            {"kind": "counts"},
        ),
        ("date,11:00,12:00,13:00\n2025-03-17,1200,35,7\n2025-03-18,1,1,1\n", "`day`.*`average", {"day": "2025-03-17"}),
        ("date,11:00,12:00,13:00\n2025-03-17,1100,30,14\n2025-03-18,1300,40,\n", "`day`.*`average", {"average": "day"}),
        ("time,rate\n11:00-13:00,1200\n", "`unit: hour`", None),
        ("period,rate\n11:00-12:00,1\n13:00-14:00,1\n", "from 12:00 to 13:00.*`gaps", None),
        ("period,calls\n11AM-12PM,lots\n12PM-1PM,3\n1PM-2PM,4\n", "row 2, 'lots'.*not a number", None),
        ("time\tcalls\n11:00\t1.200\n12:00\t1.350\n13:00\t2.700\n", "row 2.*1200.*decimal", None),
        ("time,rate\n08:00,1\n09:00,1\n10:00,1\n11:00,1\n13:00,1\n", "from 12:00 to 13:00.*`gaps", None),
        ("time,calls\n1100,5\n1200,6\n", "outside the horizon", None),
        (CLEAN.replace("35", "-35"), "row 3, '-35'.*negative", None),
        (CLEAN.replace("35", "many"), "row 3, 'many'.*not a number", None),
        (CLEAN.replace("12:00", "12:75"), "row 3, '12:75'.*not a date or a time", None),
        (CLEAN.replace("1200", "1,200"), "row 2 has more cells", None),
        ("time,calls\n", "no rows", None),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_is_unclear_is_asked_for_by_name(read, content, message, keys):
    with pytest.raises(qnats.QnatsError, match=f"t.csv.*{message}"):
        read(content)
    if keys:
        assert_allclose(hourly(read(content, **keys)), COUNTS)


def test_gaps_in_counts_are_zero_with_a_notice(read):
    content = "period,calls\n11:00-12:00,4\n13:00-14:00,6\n"
    assert_allclose(hourly(read(content)), [4, 0, 6])
    assert "from 12:00 to 13:00" in qnats.analyze(read(content)).warnings[0]
    assert not read(content, gaps="zero").notices


def test_one_table_drives_arrivals_and_servers(read):
    content = (
        "Date,Hour,Total,Booths\n8/3/2015,1100 - 1200,200,12\n8/3/2015,1300 - 1400,500,17\n8/13/2015,1100 - 1200,1,1\n"
    )
    assert_allclose(hourly(read(content, value="Total", day="2015-08-03")), [200, 0, 500])
    assert read(content, "servers", value="Booths", day="2015-08-03", gaps="hold").stations[0].servers(
        [0, 1, 2]
    ).tolist() == [12, 12, 17]


def test_a_log_gives_arrivals_and_service_times(read):
    content = (
        "Date,Arrive,Serv_time_sec\r\n27/02/2022,11:05:47,30\r\n27/02/2022,11:59:59,90\r\n27/02/2022,13:00:00,20\r\n"
    )
    assert_allclose(hourly(read(content, kind="log")), [2, 0, 1])
    assert_allclose(
        read(content, "service_time", kind="log", interval="1 h", gaps="hold").stations[0].service_rate([0, 1, 2]),
        [60, 60, 180],
    )


def test_an_average_week_starts_on_monday(read):
    days = pd.date_range("2025-03-19", periods=14)  # from a Wednesday
    network = read(
        None,
        timing={"time_unit": "day", "start": "00:00", "horizon": 8},
        data=pd.Series(days.day_of_week + 1, days),
        average="week",
    )
    assert_allclose(hourly(network), [1, 2, 3, 4, 5, 6, 7, 1])


def test_a_tables_path_follows_its_network_file(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "t.csv").write_text("t,rate\n0,2\n1,4\n")
    (tmp_path / "n.yaml").write_text("horizon: 2\nnodes: {a: {service_rate: 1, arrivals: {file: t.csv}}}")
    qnats.save(qnats.load(tmp_path / "n.yaml"), tmp_path / "sub" / "m.yaml")
    assert "../t.csv" in (tmp_path / "sub" / "m.yaml").read_text()
    assert_allclose(hourly(qnats.load(tmp_path / "sub" / "m.yaml")), [2, 4])


@pytest.mark.parametrize(
    "days",
    [
        *([f"{first + k}" for k in range(3)] for first in (250317, 45733, 20250317, 1)),
        ["170325", "180325", "190325"],
        ["031725", "031825", "031925"],
    ],
    ids=lambda days: days[0],
)
def test_dates_as_numbers(read, days):
    content = f"{'Day' if days[0] == '1' else 'Date'},Time\n" + "".join(
        f"{day},11:{k}5:00\n" for day in days for k in range(4)
    )
    assert_allclose(hourly(read(content, kind="log", average="day")), [4, 0, 0])


@pytest.mark.parametrize(
    "content",
    [
        "Timestamp\n45733.47\n45733.48\n",
        "Arrival\n1742210000\n1742210060\n",
        "Year,Month,Day,Time\n2025,3,17,11:05\n2025,3,17,11:15\n",
        "Date,Time\n45733,0.47\n45733,0.48\n",
    ],
)
def test_moments_as_numbers(read, content):
    assert_allclose(hourly(read(content, kind="log", day="2025-03-17")), [2, 0, 0])


def test_a_date_is_never_ignored_without_a_word(read):
    with pytest.raises(qnats.QnatsError, match="'Date' looks like a column of dates"):
        read("Date,Time\n17 Mär,11:05\n18 Mär,11:10\n", kind="log")
    assert "'When' looks like" in read("When,Time\n" + "45733,11:05\n45734,11:10\n" * 2, kind="log").notices[0]


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M:%S", "%b %d, %Y %I:%M:%S %p", "%Y-%m-%dT%H:%M:%SZ"])
def test_a_large_log_is_read_as_a_small_one(read, form):
    moments = pd.date_range("2025-03-17 11:00", periods=1800, freq="6s").strftime(form)
    assert_allclose(hourly(read(pd.DataFrame({"arrived": moments}).to_csv(index=False), kind="log")), 600)


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("Interval,AHT (mm:ss)\n11:00,05:00\n", {}),
        ("Interval,AHT (mm:ss)\n11:00,05:00:00\n", {}),
        ("Interval,AHT\n11:00,05:00\n", {"unit": "second"}),
        ("Interval,AHT\n11:00,0:05:00\n12:00,0:00:00\n", {}),
        ("Interval,AHT\n11:00,4m 60s\n", {}),
        ("Interval,Talk (s),Wrap (s)\n11:00,240,60\n12:00,0,0\n", {"value": ["Talk (s)", "Wrap (s)"]}),
        (
            "started,finished\n11:05:00,11:10:00\n",
            {"kind": "log", "time": "started", "value": "finished", "gaps": "hold"},
        ),
        ("a,b\n11:05:00,11:10:00\n", {"kind": "log", "time": "a", "value": "b", "gaps": "hold"}),
        ("Start,End\n2025-03-17 11:05,2025-03-17 11:10\n", {"kind": "log", "value": "End", "gaps": "hold"}),
    ],
)
def test_lengths_of_time(read, content, keys):
    assert_allclose(read(content, "service_time", **keys).stations[0].service_rate([0.1, 1.5]), 12)


@pytest.mark.parametrize(
    ("content", "key", "keys", "message"),
    [
        ("Interval,AHT\n11:00,05:00\n", "service_time", {}, "row 2.*mm:ss"),
        ("Start,End\n11:05,11:00\n", "service_time", {"kind": "log", "value": "End"}, "row 2.*before its 'Start'"),
        ("Time,Calls,Agents\n11:00,1,2\n", "arrivals", {"value": "Call"}, r"\.value: .*Did you mean 'Calls'"),
        ("Measure,Day,11:00,12:00\nUrgent,Mon,3,4\nTotal,Mon,30,40\n", "arrivals", {}, "row 3 is labelled a total"),
    ],
)
def test_messages_name_the_real_cause(read, content, key, keys, message):
    with pytest.raises(qnats.QnatsError, match=message):
        read(content, key, **keys)


def test_totals_are_told_from_customers(read):
    log = "Opened,Priority,Topic\n11:05,Average,Glass\n11:20,Low,Total loss claim\n11:30,High,Total\nTotal,3,\n"
    network = read(log, kind="log", gaps="zero")
    assert (hourly(network)[0], network.notices) == (pytest.approx(3), ("t.csv: row 5 was left out as totals",))
    sites = "Time,Site,Calls\n" + "".join(
        f"{hour}:00,{site}\n" for hour in (11, 12, 13) for site in ("A,4", "Average,30", "Total,34")
    )
    with pytest.raises(qnats.QnatsError, match="not the sum"):
        read(sites.replace("34", "99"), repeats="sum")
    assert_allclose(hourly(network := read(sites, repeats="sum")), 34)
    assert "rows 4, 7, 10 were left out as totals" in network.notices[0]
    assert_allclose(hourly(read(sites, where={"Site": "Total"})), 34)


def test_rows_around_the_table_are_accounted_for(read):
    assert "rows 1, 6 were left out as titles" in read("Call report\n" + CLEAN + "Source: the switchboard\n").notices[0]


def test_a_workbook_with_a_stale_size(read, tmp_path):
    pd.DataFrame({"time": ["11:00", "12:00", "13:00"], "calls": COUNTS}).to_excel(tmp_path / "whole.xlsx", index=False)
    with zipfile.ZipFile(tmp_path / "whole.xlsx") as old, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as new:
        for part in old.infolist():
            new.writestr(part, old.read(part).replace(b'<dimension ref="A1:B4"', b'<dimension ref="A1:B2"'))
    assert_allclose(hourly(read(None, file=tmp_path / "t.xlsx")), COUNTS)


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("Shift,Start,End,Staff\nEarly,08:00,12:00,1\nLate,10:00,13:00,2\nNight,22:00,11:30,1\n", {}),
        ("Start,End,Staff\n11:00,13:00,2\n11:00,12:00,1\n11:00,11:30,1\n", {"repeats": "sum"}),
        ("Name,Shift start,Shift end\nA,11:00,13:00\nB,11:00,13:00\nC,9am,12pm\nD,23:00,11:30\n", {}),
        (
            "Date,Hours,Staff\n2025-03-16,22:00-11:30,1\n2025-03-17,08:00-12:00,1\n2025-03-17,11:00-13:00,2\n",
            {"day": "2025-03-17"},
        ),
        ("Time,A,B\n11:00,2,2\n11:30,2,1\n12:00,2,\n13:00,,\n", {"value": ["A", "B"]}),
        ("Date,08:00-12:00,10:00-13:00,11:00-11:30\n2025-03-17,1,2,1\n", {}),
    ],
)
def test_rosters_as_people_keep_them(read, content, keys):
    assert read(content, "servers", **keys).stations[0].servers([0.2, 0.7, 1.5, 2.5]).tolist() == [4, 3, 2, 0]
