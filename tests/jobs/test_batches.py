"""Districts are loaded and scored many at a time, and each still stands on its own."""

import threading

import numpy as np
import pandas as pd
import psycopg
import pytest

from burstwatch.errors import BurstwatchError
from burstwatch.jobs.watch import districts, histories
from burstwatch.jobs.watch.scoring import score
from burstwatch.store.connection import connect
from burstwatch.store.locks import Lock, all_locked, locked
from tests.support import load, select, town

SCORES = "select district, method, time, expected, threshold from scores where site = '{}' order by 1, 2, 3"
HELD = f"select objid from pg_locks where classid = {Lock.DISTRICT:d} and granted and pid = pg_backend_pid() order by 1"


def flows_of(count):
    return town(2.2, np.linspace(5, 40, count))


def test_an_hour_takes_no_more_statements_for_more_districts(db, tmp_path, monkeypatch):
    sent, execute = [], psycopg.Cursor.execute
    monkeypatch.setattr(psycopg.Cursor, "execute", lambda *args, **more: sent.append(args[1]) or execute(*args, **more))
    counts = []
    for site, flows in (("few", flows_of(2)), ("many", flows_of(8))):
        load(db, tmp_path, flows.iloc[:-1], site)
        score(db, site)
        sent.clear()
        load(db, tmp_path, flows.iloc[-1:], site)
        assert f"scored {flows.shape[1]} district-hours" in score(db, site)
        counts.append(len(sent))
    assert 0 < counts[1] < counts[0] + 6  # A district's scores may change its state, or continue a call.


def test_the_scores_do_not_depend_on_the_batches(db, tmp_path, monkeypatch):
    flows = flows_of(5)
    flows.iloc[-20:, 2] = np.nan
    for site in ("together", "apart"):
        load(db, tmp_path, flows, site)
    score(db, "together")
    monkeypatch.setattr(districts, "DISTRICTS_AT_ONCE", 2)
    monkeypatch.setattr(districts, "STEPS_AT_ONCE", 2)
    monkeypatch.setattr(histories, "MOST_KEPT_H", 1)
    score(db, "apart")
    together, apart = (select(db, SCORES.format(site)) for site in ("together", "apart"))
    assert together.district.nunique() == 5
    pd.testing.assert_frame_equal(together, apart, check_exact=True)


def test_a_district_that_cannot_be_stored_stops_no_other_and_catches_up_later(db, tmp_path):
    for site in ("sound", "town"):
        load(db, tmp_path, flows_of(3), site)
    score(db, "sound")
    expected = select(db, SCORES.format("sound"))
    refused = select(db, "select max(id) as id from store.district where name = 'B'").id[0]
    select(db, f"alter table store.coverage add constraint refused check (district_id <> {refused})")

    with pytest.raises(BurstwatchError, match=rf"scored {2 * len(flows_of(3))} district-hours .* but failed on B \("):
        score(db, "town")
    others = expected[expected.district != "B"].reset_index(drop=True)
    pd.testing.assert_frame_equal(select(db, SCORES.format("town")), others, check_exact=True)

    select(db, "alter table store.coverage drop constraint refused")
    score(db, "town")
    pd.testing.assert_frame_equal(select(db, SCORES.format("town")), expected, check_exact=True)


def test_a_batch_waits_for_a_district_that_another_job_holds(db):
    held = []

    def take():
        with connect() as other:
            with all_locked(other, Lock.DISTRICT, [1, 2, 3]):
                held.append(select(other, HELD).objid.tolist())
            held.append(select(other, HELD).objid.tolist())

    job = threading.Thread(target=take)
    with locked(db, Lock.DISTRICT, 2):
        job.start()
        job.join(1)
        assert not held
    job.join(60)
    assert held == [[1, 2, 3], []]
