import sqlite3
import stat
from contextlib import closing

import httpx
import psutil
import pytest

from burstwatch.jobs.load.works import add_works
from burstwatch.jobs.operate.users import add_user
from burstwatch.site.works import Works
from tests.desk.conftest import PASSWORD, Visitor, hidden_fields
from tests.flows.https import https_proxy
from tests.flows.processes import api, environment, free_port, listening, running
from tests.support import export, load, select, town, with_burst
from tests.webhook import SECRET

ONSET = 3 * 168 + 30
CRONS = {"hourly": ["5 * * * *"], "weekly": ["15 12 * * 1"], "nightly": ["30 2 * * *"], "refresh": ["35 * * * *"]}


@pytest.fixture
def proxied(tmp_path):
    """A port for the desk, the address of an HTTPS proxy to it, and a visitor who goes by that."""
    with (
        https_proxy(tmp_path, port := free_port()) as (url, trust),
        Visitor(base_url=url, verify=trust, trust_env=False, timeout=120) as visitor,
    ):
        yield port, url, visitor


def test_serve_holds_an_alarm_for_works_delivers_it_and_recovers_from_being_killed(db, hook, inbox, proxied, tmp_path):
    home, (desk_port, desk_url, edda) = tmp_path / "home", proxied
    port, log, flows = free_port(), tmp_path / "log", with_burst(town(5), "A", ONSET, 48, 6.0)
    url, serve = f"http://127.0.0.1:{port}/api", ["burstwatch", "serve", "--port", str(port)]
    serve += ["--desk-port", str(desk_port)]
    env = environment(BURSTWATCH_HOME=str(home), BURSTWATCH_SETTLE_S="1", BURSTWATCH_DESK_URL=desk_url)
    load(db, tmp_path, flows.iloc[:24])
    add_works(db, "town", Works("A", flows.index[ONSET], flows.index[ONSET + 6]), "edda")
    add_user(db, "edda", True, PASSWORD)

    with running(serve, env, log) as (process, wait_for):
        wait_for(lambda: "The schedules are running" in log.read_text())
        export(inbox / "town/first.csv", flows.iloc[: ONSET + 6])
        wait_for(lambda: len(select(db, "select 1 from alarm_queue, sites where stage = 'planned' and not scoring")))
        assert select(db, "select 1 from notifications where alarm_id is not null").empty

        hook.status = 500
        (inbox / "town/bad.csv").write_text("nothing,of\nany,use\n")
        export(inbox / "town/export.csv", flows.iloc[: 4 * 168])
        wait_for(lambda: len(select(db, "select 1 from notifications where attempts > 0")))
        hook.status = 200
        wait_for(lambda: len(select(db, "select 1 from notifications where (kind, status) = ('alarm', 'delivered')")))

        (alarm,) = select(db, "select * from alarms").itertuples()
        assert alarm.onset_at == flows.index[ONSET] and f"(alarm {alarm.id})" in hook.titles[1]
        link = hook.messages[1]["message"].split()[-1]
        login_form = hidden_fields(edda.get(link, follow_redirects=True).text)
        page = edda.post("/login", data=login_form | {"name": "edda", "password": PASSWORD}, follow_redirects=True)
        assert page.url == link == f"{desk_url}/alarms/{alarm.id}" and all(one.secure for one in edda.cookies.jar)
        assert "is acknowledged" in edda.outcome("/alarms/acknowledge", **hidden_fields(page.text))
        assert hook.titles[0] == "Refused: town/bad.csv"
        assert (inbox / "loaded/town/export.csv").exists() and (inbox / "refused/town/bad.csv").exists()

        family = psutil.Process(process.pid).children(recursive=True)
        addresses = listening([process, *family])
        assert ("127.0.0.1", port) in addresses and {address.ip for address in addresses} == {"127.0.0.1"}
        assert httpx.post(f"{url}/flow_runs/filter").status_code == 401
        assert stat.S_IMODE((home / "prefect/login").stat().st_mode) == 0o600
        login = (home / "prefect/login").read_text()
        assert SECRET not in str(api(url, "logs/filter", login))

        process.kill()  # with its schedules paused, and with runs that it will have missed
        process.wait()
        # Its server goes with it, so the rest is done in that server's own tables.
        psutil.wait_procs(family, timeout=60)
    with closing(sqlite3.connect(home / "prefect/prefect.db")) as prefect, prefect:
        prefect.executescript("update deployment set paused = true; update deployment_schedule set active = false")
        late = "expected_start_time = datetime(expected_start_time, '-60 days')"
        assert prefect.execute(f"update flow_run set {late} where state_type = 'SCHEDULED'").rowcount > 4
    load(db, tmp_path, flows)

    with running(serve, env, log) as (process, wait_for):
        wait_for(lambda: select(db, "select count(*) n from scores where method = 'epr'").n[0] == 3 * 168)
        deployments = api(url, "deployments/filter", login)
        assert not any(found["paused"] for found in deployments)
        active = {d["name"]: [s["schedule"]["cron"] for s in d["schedules"] if s["active"]] for d in deployments}
        assert active == CRONS | {"inbox": [], "pull": []}
        runs = api(url, "flow_runs/filter", login, deployments={"name": {"any_": ["nightly"]}})
        assert sum(not run["auto_scheduled"] for run in runs) == 1

        children = psutil.Process(process.pid).children()
        (server,) = [child for child in children if ("127.0.0.1", port) in listening([child])]
        server.kill()
        export(inbox / "town/again.csv", flows.iloc[-24:])
        wait_for((inbox / "loaded/town/again.csv").exists)
        family = psutil.Process(process.pid).children(recursive=True)

    assert process.returncode == 0 and not listening(family)
    assert not (home / "postgres").exists()  # since BURSTWATCH_DB names a database
    assert sum(title.startswith("Burst") for title in hook.titles) == 1
    assert SECRET not in log.read_text() and login not in log.read_text()
