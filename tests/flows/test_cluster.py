from datetime import date

import pandas as pd
import psutil

from burstwatch.jobs.simulate import trial
from burstwatch.jobs.watch import districts, scoring
from tests.flows.processes import listening
from tests.jobs.test_watch import assert_same, rows
from tests.support import load, select, town, with_burst
from tests.synthesis.villages import site_file


def test_worker_processes_write_the_rows_of_a_serial_run(prefect, db, cli, tmp_path, monkeypatch):
    from prefect import flow

    from burstwatch.flows import cluster
    from burstwatch.flows.nightly import nightly_flow
    from burstwatch.flows.watching import score_flow

    def trial_rows():
        readings = select(db, "select sensor, time, value from readings where site like '% trial %' order by 1, 2")
        return readings, select(db, "select * from detector_trials order by method").filter(regex="^(?!.*_id$)")

    flows = with_burst(town(4, (20.0, 9.0, 30.0, 5.0, 12.0)), "D", 3 * 168 + 30, 48, 2.0)
    for site in ("serial", "town"):
        load(db, tmp_path, flows, site=site)
    cli("site", site_file(tmp_path))
    scoring.score(db, "serial")
    trial.try_detectors(db, "village", date(2024, 6, 1))
    serial_trial = trial_rows()

    monkeypatch.setenv("BURSTWATCH_DASK", "2")
    monkeypatch.setattr(districts, "DISTRICTS_AT_ONCE", 2)

    @flow(task_runner=cluster.task_runner())
    def both():
        """One flow for the two, since each would start a cluster of its own."""
        from prefect.context import FlowRunContext

        def parts_done():
            client = FlowRunContext.get().task_runner.client
            return list(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

        score_flow.fn("town")
        after_scoring = parts_done()
        nightly_flow.fn("village", date(2024, 6, 1))
        me = psutil.Process()
        return after_scoring, parts_done(), listening([me, *me.children(recursive=True)])

    after_scoring, after_both, addresses = both()

    assert len(after_scoring) == 2 and sum(after_scoring) == 3 and sum(after_both) > 3
    assert {address.ip for address in addresses} == {"127.0.0.1"}
    assert_same(rows(db), rows(db, "serial"))
    for spread, serial in zip(trial_rows(), serial_trial, strict=True):
        assert len(serial)
        pd.testing.assert_frame_equal(spread, serial, check_exact=True)
