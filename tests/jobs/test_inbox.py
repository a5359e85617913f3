import gzip
import os
import sys
import time

import pandas as pd
import pytest

from burstwatch.jobs.load import inbox as job
from burstwatch.jobs.load.arriving import PATIENCE, has_arrived
from burstwatch.jobs.watch.scoring import replay, score
from tests.jobs.test_watch import assert_same, rows
from tests.support import HOUR, export, load, select, town, with_burst


def files(inbox):
    return sorted(path.relative_to(inbox).as_posix() for path in inbox.rglob("*") if path.is_file())


def count(db):
    return select(db, "select count(*) n from readings").n[0]


def test_each_file_is_loaded_or_set_aside_with_its_reason(db, cli, inbox):
    (inbox / "town/bad.csv").write_text("nothing,of\nany,use\n")
    export(inbox / "town/good.csv", town(1))
    export(inbox / "stray.csv", town(1))
    export(inbox / "town/next.csv.part", town(2))
    export(inbox / "town/misc/other.csv", town(2))
    (inbox / "town/link.csv").symlink_to(inbox / "town/next.csv.part")
    (inbox / "town/contacts").mkdir()
    (inbox / "town/contacts/calls.csv").write_text("time,district,text\n2024-01-02 10:00,A,water in the road\n")
    cli("inbox")

    refused = ["refused/stray.csv", "refused/town/bad.csv", "refused/town/link.csv", "refused/town/misc/other.csv"]
    kept = ["loaded/town/contacts/calls.csv", "loaded/town/good.csv", "town/next.csv.part"]
    reasons = [f"{name}.reason.txt" for name in refused]
    assert set(files(inbox)) | {"refused/town/link.csv"} == {*kept, *refused, *reasons}
    assert "no site's folder" in (inbox / reasons[0]).read_text()
    assert (count(db), len(select(db, "select 1 from contacts"))) == (168, 1)
    assert cli("status", code=1).out.count("Refused: ") == 4


def test_a_later_file_corrects_an_earlier_one_and_none_is_overwritten(db, cli, inbox):
    os.utime(export(inbox / "town/z.csv", town(1)), (0, time.time() - 60))
    export(inbox / "town/a.csv", town(1) + 1)
    cli("inbox")
    assert select(db, "select min(value) v from readings").v[0] == pytest.approx(town(1).A.min() + 1)
    export(inbox / "town/a.csv", town(2))
    cli("inbox")
    assert len(files(inbox / "loaded")) == 3


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells whether a file is being written")
def test_a_file_waits_while_it_is_open_for_writing(db, cli, inbox, tmp_path):
    lines = export(tmp_path / "whole.csv", town(1)).read_text().splitlines(keepends=True)
    with (inbox / "town/slow.csv").open("w") as slow:
        slow.writelines(lines[:50])
        slow.flush()
        assert "No whole file" in cli("inbox").out
        slow.writelines(lines[50:])
    cli("inbox")
    assert count(db) == 168


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_waits_until_left_alone_and_longer_if_cut_short(tmp_path, pack):
    packed = pack(export(tmp_path / "export.csv", town(1)).read_bytes())
    (whole := tmp_path / "whole").write_bytes(packed)
    (cut := tmp_path / "cut").write_bytes(packed[:-4])
    os.utime(whole, (0, 0))  # as a copy does that keeps the source's time
    time.sleep(0.3)
    assert not has_arrived(whole, 60)
    assert has_arrived(whole, 0.25) and not has_arrived(cut, 0.25)
    assert has_arrived(cut, 0.25 / PATIENCE)


def test_a_lost_connection_refuses_no_file(db, cli, inbox):
    export(inbox / "town/good.csv", town(1))
    select(
        db,
        """create function die() returns trigger language plpgsql
               as 'begin perform pg_terminate_backend(pg_backend_pid()); return new; end';
           create trigger die before insert on store.night execute function die()""",
    )
    assert "nothing is half-written" in cli("inbox", code=2).err
    assert (files(inbox), count(db)) == (["town/good.csv"], 0)
    select(db, "drop trigger die on store.night")
    cli("inbox")
    assert count(db) == 168


def test_a_file_that_keeps_killing_the_job_is_set_aside(db, cli, inbox):
    export(inbox / "town/huge.csv", town(1))
    (inbox / "town/.huge.csv.tries").write_bytes(b"|" * job.MOST_TRIES)
    assert "died 3 times" in cli("inbox").out
    assert files(inbox) == ["refused/town/huge.csv", "refused/town/huge.csv.reason.txt"]


@pytest.mark.parametrize("step, each", [("15min", 4), ("15min", 3), ("1h", 1)])
def test_small_exports_in_local_time_lose_nothing_when_the_clocks_go_back(db, tmp_path, step, each):
    flows = town(1, start=pd.Timestamp("2024-10-21", tz="UTC"), step=step).loc[:"2024-10-27 04:00Z"]
    local = flows.tz_convert("Europe/Rome").tz_localize(None)
    first = flows.index.get_loc("2024-10-26 22:00Z")
    load(db, tmp_path, local.iloc[:first], timezone="Europe/Rome")
    for start in [*range(first, len(flows), each)] * 2:  # and loading each again changes nothing
        load(db, tmp_path, local.iloc[start : start + each])

    stored = select(db, "select time, value from readings order by time")
    assert (list(stored.time), list(stored.value)) == (list(flows.index), list(flows.A))


@pytest.mark.parametrize("change", ["2024-03-31 01:00Z", "2024-10-27 01:00Z"])
def test_hourly_exports_across_a_clock_change_score_each_hour_once_as_a_replay_does(db, inbox, tmp_path, change):
    first = 3 * 168
    flows = town(4, start=(pd.Timestamp(change) - (first + 3) * HOUR).tz_convert("Europe/Rome")).iloc[: first + 8]
    flows = with_burst(flows, "A", first, 8, 6.0)
    load(db, tmp_path, flows, site="replayed", timezone="Europe/Rome")
    replay(db, "replayed")

    local = flows.tz_localize(None)
    load(db, tmp_path, local.iloc[:first], timezone="Europe/Rome")
    for hour in range(first, len(flows)):
        export(inbox / "town/export.csv", local.iloc[hour : hour + 1])
        job.load_inbox(db)
        score(db, "town")

    assert_same(found := rows(db), rows(db, "replayed"))
    assert list(found["scores"].query("method == 'combined'").time[-8:]) == list(flows.index[first:])
