import os
import subprocess
import sys
import time

import httpx

from tests.support import load, select, town, with_burst


def api(url, path, **body):
    login = tuple(os.environ["PREFECT_API_AUTH_STRING"].split(":"))
    return httpx.post(f"{url}/{path}", json=body, auth=login).raise_for_status().json()


def test_both_flows_run_under_prefect_and_a_new_site_waits(prefect, db, tmp_path):
    from burstwatch.flows.watching import score_flow, train_flow

    flows = with_burst(town(5).iloc[:-24], "A", 4 * 168 + 30, 48, 5.0)
    load(db, tmp_path, flows)
    load(db, tmp_path, town(1), site="new")

    assert "too little history" in train_flow()[0]
    assert select(db, "select max(trained_until) at from models").at[0, "at"] == flows.index[4 * 168]
    assert select(db, "select from alarms").empty
    score_flow()

    assert list(select(db, "select onset_at from alarms").onset_at) == [flows.index[4 * 168 + 30]]
    states = {run["state_type"] for run in api(prefect, "flow_runs/filter")}
    assert states == {"COMPLETED"}


def test_the_local_server_wants_its_password(prefect):
    assert httpx.post(f"{prefect}/flow_runs/filter").status_code == 401


def test_serve_schedules_the_flows_and_catches_up_at_once(prefect, db, tmp_path):
    load(db, tmp_path, town(3))
    with (tmp_path / "log").open("w") as log:
        serve = subprocess.Popen([sys.executable, "-m", "burstwatch", "serve"], stdout=log, stderr=log, cwd=tmp_path)
    try:
        for _ in range(600):
            if len(select(db, "select 1 from job_runs where job = 'score' and status = 'succeeded'")):
                break
            assert serve.poll() is None, (tmp_path / "log").read_text()
            time.sleep(0.5)
    finally:
        serve.terminate()
        serve.wait(120)

    assert select(db, "select count(*) n from scores where method = 'epr'").n[0] == 168
    deployments = {found["name"]: found for found in api(prefect, "deployments/filter")}
    for name, cron in (("hourly", "5 * * * *"), ("weekly", "15 12 * * 1")):
        (schedule,) = deployments[name]["schedules"]
        assert (schedule["schedule"]["cron"], schedule["active"], deployments[name]["paused"]) == (cron, True, False)
