from datetime import datetime
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from shelfwise.files.tables.times import local_seconds


def read(*cells, is_end=False):
    return local_seconds(pl.Series(cells, dtype=pl.String), "Europe/Berlin", is_end).to_list()


def berlin(*parts):
    return datetime(*parts, tzinfo=ZoneInfo("Europe/Berlin")).timestamp()


@pytest.mark.parametrize(
    "cell",
    [
        "2026-11-23 18:00",
        "2026-11-23T17:00:00Z",
        "23.11.2026 18:00",
        "23/11/2026 18:00:00",
        "11/23/2026 6:00 PM",
        "11/23/2026, 6:00:00 pm",
        "23 Nov 2026 18:00",
        "23-Nov-2026 18:00",
        "23 November 2026 12:00:00 -0500",
        "November 23, 2026 6:00 pm",
        "46349.75",
        "46349,75",
        "1795453200",
    ],
)
def test_every_form_names_the_same_moment(cell):
    assert read(cell, None) == [berlin(2026, 11, 23, 18), None]


@pytest.mark.parametrize("cell", ["2026-11-23", "23/11/2026", "Nov 23, 2026", "46349", "20261123"])
def test_a_date_alone_is_the_start_of_the_day_or_its_end(cell):
    assert read(cell) + read(cell, is_end=True) == [berlin(2026, 11, 23), berlin(2026, 11, 24)]


def test_the_column_shows_whether_the_day_or_the_month_is_first():
    assert read("03/04/2026", "13/04/2026")[0] == berlin(2026, 4, 3)
    assert read("03/04/2026", "03/14/2026")[0] == berlin(2026, 3, 4)


@pytest.mark.parametrize(
    "cells",
    [
        ["03/04/2026", "04/04/2026"],
        ["03/04/2026", "13/04/2026", "03/14/2026"],
        ["23/11/26"],
        ["23-11-26"],
        ["23 Nov 26"],
        ["31 Feb 2026"],
        ["20261340"],
        [None],
    ],
)
def test_a_date_that_is_ambiguous_or_impossible_is_not_read(cells):
    assert read(*cells) == [None] * len(cells)
