"""docker-compose.yml, without Docker: its form, and its commands as plain processes."""

import json
import re
import shutil
import subprocess
import sys
from urllib.parse import quote

import httpx
import pytest
import yaml
from psycopg.conninfo import conninfo_to_dict

from tests.conftest import ROOT
from tests.flows.processes import environment, free_port, listening, running
from tests.support import export, town, with_burst

FILE = ROOT / "docker-compose.yml"


def test_it_fits_the_compose_schema_and_keeps_to_itself():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", FILE]
    subprocess.run(check, check=True)

    base = re.findall(r"^FROM (\S+)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)[0]
    for service in yaml.safe_load(FILE.read_text())["services"].values():
        assert re.search(r":\d+\.\d+\.\d+", service.get("image", base)) and service["healthcheck"]["test"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        for name, value in service["environment"].items():
            assert not re.search("PASSWORD|AUTH", name) or re.search(r"\$\{\w+:\?", value)


def test_compose_reads_it_and_refuses_it_without_the_passwords(tmp_path):
    for compose in (["docker", "compose"], ["docker-compose"]):
        version = [*compose, "version", "--short"]
        if shutil.which(compose[0]) and subprocess.run(version, capture_output=True).stdout[:2] not in (b"", b"1."):
            break
    else:
        pytest.skip("Docker Compose 2 or later is not installed")

    def config(**given):
        (tmp_path / "env").write_text("".join(f"{name}={value}\n" for name, value in given.items()))
        command = [*compose, "--file", FILE, "--env-file", tmp_path / "env", "config", "--format", "json"]
        env = {name: value for name, value in environment().items() if name in ("PATH", "HOME")}
        return subprocess.run(command, env=env, capture_output=True, text=True)

    needed = {"POSTGRES_PASSWORD": "one", "PREFECT_PASSWORD": "two", "BURSTWATCH_INBOX": tmp_path}
    worker = json.loads(config(**needed).stdout)["services"]["worker"]["environment"]
    assert (worker["PGPASSWORD"], worker["PREFECT_API_AUTH_STRING"]) == ("one", "burstwatch:two")
    for name in needed:
        refused = config(**needed | {name: ""})
        assert refused.returncode and f"set {name}" in refused.stderr


def test_its_commands_and_health_checks_work_as_plain_processes(db, new_database, hook, tmp_path):
    port, ours, prefects = free_port(), db.connection.driver_connection.info, new_database(migrated=False)
    given = {
        "POSTGRES_PASSWORD": ours.password or "unused",
        "PREFECT_PASSWORD": "made-up",
        "BURSTWATCH_NOTIFY": hook.url,
    }
    text = re.sub(r"\$\{(\w+):[^}]*\}", lambda found: given.get(found[1], ""), FILE.read_text())
    place = f"?host={quote(ours.host)}&port={ours.port}"
    for in_container, here in {
        "burstwatch@database:5432/burstwatch": f"{ours.user}@/{ours.dbname}{place}",
        "burstwatch@database:5432/prefect": f"{ours.user}@/{conninfo_to_dict(prefects)['dbname']}{place}",
        "//prefect:": "//127.0.0.1:",
        "0.0.0.0": "127.0.0.1",
        "/home/burstwatch": str(tmp_path),
    }.items():
        text = text.replace(in_container, here)
    ports = {"4200": str(port), "8080": str(free_port()), "8420": str(free_port())}
    services = yaml.safe_load(re.sub(r'(?<=[:"])(4200|8080|8420)\b', lambda found: ports[found[1]], text))["services"]

    def start(name):
        settings = {key: value or "" for key, value in services[name]["environment"].items()}
        env = environment(PREFECT_HOME=str(tmp_path / name), DO_NOT_TRACK="1", **settings)
        return running(services[name]["command"], env, tmp_path / f"{name}.log")

    def is_healthy(name):
        _, *check = services[name]["healthcheck"]["test"]
        return not subprocess.run(check, env=environment(), capture_output=True).returncode

    export(tmp_path / "inbox/town/export.csv", with_burst(town(4), "A", 3 * 168 + 30, 48, 6.0))
    assert not any(map(is_healthy, ("prefect", "worker", "desk")))
    # A health check is a process of its own, so it is tried only once its service listens.
    with start("desk") as (process, wait_for):
        wait_for(lambda: listening([process]) and is_healthy("desk"))
    with start("prefect") as (process, wait_for):
        wait_for(lambda: listening([process]) and is_healthy("prefect"))
        assert httpx.post(f"http://127.0.0.1:{port}/api/flow_runs/filter").status_code == 401
        with start("worker") as (_, wait_for):
            wait_for(lambda: hook.messages)
            wait_for(lambda: is_healthy("worker"))
    assert hook.titles[0].startswith("Burst in A, town")
