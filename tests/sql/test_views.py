"""The views that calculate, on rows worked out by hand."""

import pandas as pd
import pytest

from burstwatch.store.schema import view_names
from tests.support import select

ROWS = """
insert into store.job_run (id, job) values (1, 'test');
insert into store.site (id, name, timezone) values (1, 'town', 'Europe/Rome');
insert into store.district (id, site_id, name, declared, settings) values
    (1, 1, 'A', true, '{"mains_km": 10, "connections": 500, "mean_pressure_m": 50, "night_use_lps": 1}'),
    (2, 1, 'B', true, '{}');
insert into store.alarm (id, site_id, district_id, onset_at, raised_at, stopped_at, ended_at,
                         flow_lps, margin_lps, methods, reason, run_id) values
    (1, 1, 1, '2024-01-10 22:00+01', '2024-01-11 02:00+01', '2024-01-12 08:00+01', '2024-01-12 11:00+01',
     2, 0.3, '{epr}', '', 1);
insert into store.loss
    select 1, time, 2, 0.8 / 1.645
    from generate_series(timestamptz '2024-01-10 22:00+01', '2024-01-12 10:00+01', '1 hour') time;
insert into store.night
    select 1, day,
        case when day::date in ('2024-01-11', '2024-01-12') then 7 when day > '2024-01-12' then 4.5 else 5 end
    from generate_series(timestamp '2024-01-01', '2024-01-20', '1 day') day;
insert into store.log_entry (site_id, log, key, time, has_time, district) values
    (1, 'contacts', 'too early', '2024-01-10 09:00+01', true, 'A'),
    (1, 'contacts', 'elsewhere', '2024-01-11 03:00+01', true, 'B'),
    (1, 'contacts', 'first', '2024-01-11 09:30+01', true, 'A'),
    (1, 'contacts', 'second', '2024-01-11 18:00+01', true, 'A'),
    (1, 'repairs', 'same day', '2024-01-11 00:00+01', false, 'A'),
    (1, 'repairs', 'other district', '2024-01-12 08:00+01', true, 'B'),
    (1, 'repairs', 'no district', '2024-01-12 09:00+01', true, null),
    (1, 'repairs', 'long after', '2024-01-19 08:00+01', true, 'A');
insert into store.score values
    (1, 'epr', '2024-01-18 22:00Z', 12, 10, 11, 11.44, 2, 1, 1),
    (1, 'epr', '2024-01-18 23:00Z', 10.5, 10, 11, 11.44, 0, 1, 1),
    (1, 'epr', '2024-01-19 00:00Z', 9, 10, 11, 11.44, 0, 1, 1);
"""


@pytest.fixture(autouse=True)
def _rows(db):
    select(db, ROWS)


def test_lost_volume_follows_local_days_and_stops_with_the_burst(db):
    days = select(db, "select * from lost_volume_daily order by day")
    assert list(days.best_m3) == pytest.approx([2 * 7.2, 24 * 7.2, 8 * 7.2])
    margin = (0.3**2 + 0.8**2 / 8) ** 0.5
    assert (days.min_m3[2], days.max_m3[2]) == pytest.approx((3.6 * (2 - margin) * 7, 3.6 * (2 + margin) * 9))


def test_the_papers_daily_volume_lies_between_the_excess_over_the_band_and_over_the_mean(db):
    days = select(db, "select day::text, min_m3, max_m3 from excess_volume_daily order by day")
    assert days.to_numpy().tolist() == [["2024-01-18", 3.6, 7.2], ["2024-01-19", 0.0, 1.8]]


def test_an_outcome_gives_the_hours_gained_the_repair_and_the_change_in_night_flow(db):
    (found,) = select(db, "select * from alarm_outcomes").itertuples()
    assert (found.contacts, found.hours_gained) == (2, 7.5)
    assert (found.repairs, found.repaired_at) == (1, pd.Timestamp("2024-01-11 00:00+01"))
    assert (found.night_flow_before_lps, found.night_flow_change_lps, found.night_flow_after_lps) == (5, 2, 4.5)


def test_missed_repairs_are_those_that_no_alarm_preceded(db):
    found = select(db, "select district, extract(day from time)::int, watched from missed_repairs order by time")
    assert found.to_numpy().tolist() == [["B", 12, False], ["A", 19, True]]


def test_the_leakage_index_is_the_iwas(db):
    (found,) = select(db, "select * from leakage_index").itertuples()
    assert found.unavoidable_m3_a_day == pytest.approx((18 * 10 + 0.8 * 500) * 50 / 1000)
    assert found.leakage_m3_a_day == pytest.approx(3.5 * 86.4)
    assert found.ili == pytest.approx(302.4 / 29)


def test_no_sum_depends_on_the_plan_or_on_where_its_rows_lie(db):
    select(
        db,
        """select setseed(0);
        insert into store.alarm (id, site_id, district_id, onset_at, raised_at, flow_lps, margin_lps, methods, reason,
                                 run_id)
            select id, 1, 1, '2024-01-08', '2024-01-09', 2, 0.3, '{epr}', '', 1 from generate_series(2, 6) id;
        insert into store.loss select id, time, random(), random()
            from generate_series(2, 6) id, generate_series(timestamptz '2024-01-08', '2024-01-20', '1 hour') time;
        update store.night set flow_lps = random();
        insert into store.score select 2, 'epr', time, 1e9 ^ random() / 1e6, 0, 0, 0, 0, 1, 1
            from generate_series(timestamptz '2024-01-08', '2024-01-20', '1 hour') time;
        insert into store.sensor (id, site_id, name, kind) values (1, 1, 'A', 'flow');
        insert into store.reading select 1, time, random(), 0
            from generate_series(timestamptz '2024-01-08', '2024-01-09', '5 minutes') time""",
    )

    def views():
        return {view: sorted(select(db, f"select v::text from {view} v").v) for view in view_names()}

    before = views()
    for table in ("loss", "night", "score", "reading"):
        select(db, f"create temp table gone as table store.{table}; delete from store.{table}")
        select(db, f"insert into store.{table} select * from gone order by random(); drop table gone")
    for plan in ("indexscan", "hashagg"):
        select(db, f"set enable_{plan} = off")
        assert [view for view, rows in views().items() if rows != before[view]] == []
