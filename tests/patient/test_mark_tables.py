"""A ward's table of marks, by the clock or in seconds."""

from datetime import datetime, time
from unittest.mock import Mock

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from patient_folder import ERIKA, other_eeg

from megabnapp.errors import DataError
from megabnapp.marks.clock import Piece, onsets_at, time_of_day
from megabnapp.marks.event_labels import read_label
from megabnapp.workflows.patient import storing
from megabnapp.workflows.patient.mark_tables import read_marks


def table(patient, text, name="marks.csv"):
    (patient.root / name).write_text(text)
    return "--marks", patient.root / name


@pytest.fixture
def night(converted, microvolts):
    """Over midnight from 3 March on, and from the same time on the next night; 40 s each."""
    return [
        converted.edf(f"Night {n}.edf", other_eeg(microvolts, n), began=f"0{2 + n}.03.21 23.59.40")
        for n in (1, 2)
    ]


@pytest.mark.parametrize(
    ("text", "time_s", "day"),
    [
        ("23:59:50", 86390, None),
        ("11:59:50 PM", 86390, None),
        ("12:00:05.5 a.m.", 5.5, None),
        ("9.05.10", 32710, None),
        ("14h05", 50700, None),
        ("2021-03-04T00:00:10", 10, "2021-03-04"),
        ("04.03.21 00:00:10,25", 10.25, "2021-03-04"),
        ("44259 00:00:10", 10, "2021-03-04"),
        ("Mar 4, 2021, 1:00:10 PM", 46810, "2021-03-04"),
    ],
)
def test_the_clocks_time_as_people_write_it(patient, text, time_s, day):
    (row,) = read_marks(
        table(patient, f"Ward 7\n\nTime;Event;Duration (min)\n{text};sz;0,5\n")[1]
    ).rows
    assert (row.time_s, row.is_clock, row.duration, row.labels) == (time_s, True, 30, ("sz",))
    assert (row.days and str(row.days[0])) == day


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,label\n1:03.0,spike", "'1:03.0' is no time"),
        ("time,label\n,spike", "line 2"),
        ("time,label\n0.4178,spike", "only times below 1"),
        ('time,label\n950,spike\n"1,250",spike', "thousands"),
        ("time,label,date\n10:00:00,spike,Monday", "no whole date"),
        ("time,end,label\n10:00:00,09:59:00,sz", "not a time after"),
        ("time,label,patient\n3,sz,A\n4,sz,B", "several patients"),
        ("time,who,what\n3,AB,eats", "no column of labels"),
        ("time,label\n3,sz\n4,", "line 3, column time: '4' has no label"),
        ("date,time,label\n2021-03-04,0202,sz", "seconds or the clock's"),
        ("time,label\n14.30,sz", "seconds or the clock's"),
        ("time,label,duration\n30,sz,01:30:00", "hours or minutes"),
        ("time,label,duration\n30,sz,1e999", "no duration"),
        ("date,time,label\n0001-01-01,10:00:00,sz", "no whole date"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(patient, text, cause):
    with pytest.raises(DataError, match=cause):
        read_marks(table(patient, text)[1])


@pytest.mark.parametrize(
    "cells", ["1,250.25;1,200", "1.250,25;1.200", "1 250,25;1 200", "1250,250;1200"]
)
def test_marks_for_thousands(patient, cells):
    (row,) = read_marks(table(patient, f"onset;duration;label\n{cells};EC\n")[1]).rows
    assert (row.time_s, row.duration) == (1250.25, 1200)


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("Uhrzeit;Art\n14.30;Anfall", (52200, True, 0, "seizure")),
        ("Elapsed time;Label;Seizure duration (s)\n00:04:50;sz;~40s", (290, False, 40, "seizure")),
        ("Onset (ms);Label;Finish\n2500;sz;4000", (2.5, False, 1.5, "seizure")),
        ("Event;Time;Description\n1;30;seizure", (30, False, 0, "seizure")),
        ("Time;Type;Comment\n30;awake;seizure onset", (30, False, 0, "awake, seizure")),
        ("Time;Finding;Notes;State\n30;sz;mother present;asleep", (30, False, 0, "seizure")),
        ("Time;Seizure type;Notes;Patient response\n30;focal;;none", (30, False, 0, "seizure")),
        ("Time;Event;Comment\n30;medication;for the seizure", (30, False, 0, "unclear mark")),
        ("Time;Event;Comment\n30;seizure;non-epileptic on review", (30, False, 0, "unclear mark")),
        ("Time;Event;Confirmed\n30;seizure;no", (30, False, 0, "unclear mark")),
    ],
)
def test_the_columns_that_wards_keep(patient, text, found):
    (row,) = read_marks(table(patient, text)[1]).rows
    read = ", ".join(one.kind or one.name for one in map(read_label, row.labels))
    assert (row.time_s, row.is_clock, row.duration, read) == found


def test_another_patients_table_is_refused(converted, microvolts):
    path = converted.edf("a.edf", microvolts, who=ERIKA)
    assert converted.command(path, *table(converted, "Patient,time,label\nLi Wu,30,sz\n")) == 64
    assert converted.command(path, *table(converted, "MRN,time,label\n4711093,30,sz\n")) == 0


def test_files_that_are_overwritten_each_day_leave_the_earlier_marks(converted, microvolts):
    for day in (1, 2):
        path = converted.edf(
            "export.edf",
            other_eeg(microvolts, day),
            [(day, 0, "spike")],
            began=f"0{day}.03.21 14.00.00",
        )
        assert converted.command(path, *table(converted, f"time,label\n14:00:{day}0,EC\n")) == 0
    assert converted.marks(1) == [(1, 0, "spike"), (10, 0, "EC")]
    assert converted.marks(2) == [(2, 0, "spike"), (20, 0, "EC")]


def test_a_waiting_mark_survives_a_run_that_is_cut_short(converted, night, monkeypatch):
    rows = "date,time (s),label\n2021-03-03,5,spike\n2021-03-04,7,sz\n"
    assert converted.command(night[0], *table(converted, rows)) == 0
    with monkeypatch.context() as patch:
        patch.setattr(storing, "write_recording", Mock(side_effect=KeyboardInterrupt))
        assert converted.command(night[1]) == 130
    assert converted.command(night[1]) == 0
    assert (converted.marks(1), converted.marks(2)) == ([(5, 0, "spike")], [(7, 0, "sz")])


def test_a_workbook_with_dates_is_spread_over_the_nights(converted, night):
    book = openpyxl.Workbook()
    for row in (
        ["Date", "Start", "End", "Event", "Comment"],
        [datetime(2021, 3, 3), time(23, 59, 50), time(0, 0, 5), "Seizure", "wife phoned"],
        [datetime(2021, 3, 5), time(0, 0, 10), None, "spike", None],
        [datetime(2021, 3, 5), time(9, 0, 0), None, "Anfall", None],
    ):
        book.active.append(row)
    book.save(converted.root / "ward.xlsx")
    assert converted.command(night[0], "--marks", converted.root / "ward.xlsx") == 0
    assert "line 3 'spike' (whose time fits on another date), line 4 'Anfall'." in converted.said
    assert "from 23:59:40 to 00:00:19" in converted.said
    assert converted.command(night[1]) == 0
    assert (converted.marks(1), converted.marks(2)) == ([(10, 15, "Seizure")], [(30, 0, "spike")])
    converted.assert_nameless()
    assert "2021-03" not in (converted.private / "record.json").read_text()


def test_a_time_that_fits_two_recordings_needs_a_date_or_a_file(converted, night):
    undated = table(converted, "time,label\n00:00:05,spike\n")
    assert (converted.command(*night, *undated), "line 2 fits several" in converted.said) == (
        65,
        True,
    )
    assert converted.command(*night, *table(converted, "time,label\n5,spike\n")) == 65
    assert not converted.bids.exists()
    rows = "file,time,label\nnight 1,00:00:05,spike\nD:\\EEG\\Night 2.EDF,5,spike\n"
    assert converted.command(*night, *table(converted, rows, "files.csv")) == 0
    for name, day in (("us.csv", "3/4/21"), ("uk.csv", "04/03/2021")):
        assert converted.command(*table(converted, f"time,label\n{day} 23:59:50,EC\n", name)) == 0
    assert converted.command(night[1], *table(converted, "time,label\n00:00:05,sz\n")) == 0
    assert converted.marks(1) == [(25, 0, "spike")]
    assert converted.marks(2) == [(5, 0, "spike"), (10, 0, "EC"), (25, 0, "sz")]


def test_a_corrected_table_replaces_its_marks_and_no_others(converted, microvolts):
    path = converted.edf("a.edf", microvolts, [(3, 0, "spike")])
    assert converted.command(path, *table(converted, "onset,label\n10,seizure\n")) == 0
    assert converted.command(path) == 0
    assert converted.command(*table(converted, "onset,label\n12,seizure\n")) == 0
    assert converted.marks() == [(3, 0, "spike"), (12, 0, "seizure")]


def test_the_clock_runs_on_in_a_pause(converted, microvolts):
    path = converted.edf(
        "a.edf", microvolts, starts=[*range(20), *range(620, 640)], began="03.03.21 10.00.00"
    )
    marks = table(converted, "time,label\n10:00:05,spike\n10:05:00,sz\n10:10:25,spike\n")
    assert (converted.command(path, *marks), "line 3 'sz'" in converted.said) == (0, True)
    assert converted.marks() == [(5, 0, "spike"), (20, 1, "BAD gap"), (25, 0, "spike")]


def test_an_anonymised_start_is_no_time_of_day(converted, microvolts):
    path = converted.edf("a.edf", microvolts, began="01.01.85 00.00.00")
    assert converted.command(path, *table(converted, "time,label\n00:00:05,spike\n")) == 65
    assert "give seconds from the recording's start" in converted.said


@given(st.integers(0, 86399), st.integers(0, 10**5), st.integers(0, 2 * 10**5 - 1))
def test_a_time_of_day_leads_back_to_its_second(began, lost, onset):
    clock = [Piece(0, 10**5, began), Piece(10**5, 2 * 10**5, began + 10**5 + lost)]
    hours, minutes, seconds = map(int, time_of_day(clock, onset).split(":"))
    assert onset in onsets_at(clock, 3600 * hours + 60 * minutes + seconds)
