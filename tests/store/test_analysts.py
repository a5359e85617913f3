import uuid

import psycopg
import pytest

from burstwatch.store import schema
from tests.support import load, select, town


@pytest.fixture
def role(db):
    yield (name := f"analyst_{uuid.uuid4().hex}")
    select(db, f"drop owned by {name}; drop role {name}")


def test_an_analyst_reads_every_view_and_can_change_nothing(db, cli, role, tmp_path, monkeypatch):
    load(db, tmp_path, town(1))
    first, url = (cli("db", "analyst", role).out.strip() for _ in range(2))
    select(db, "create view later as select 1")
    assert first != url

    with psycopg.connect(url, autocommit=True) as analyst:
        analyst.execute("set default_transaction_read_only = off")
        for view in (*schema.view_names(), "later"):
            analyst.execute(f"select * from {view} limit 1")
        for statement in ("delete from sites", "delete from store.reading", "table store.site", "create table t ()"):
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                analyst.execute(statement)

    monkeypatch.setenv("BURSTWATCH_DB", url)
    assert cli("sql", "select count(*) n from readings").rows == [{"n": "168"}]
    assert "connect as its owner" in cli("score", code=2).err


def test_no_other_role_is_taken_over(db, cli):
    owner = select(db, "select current_user u").u[0]
    assert "is no analyst's" in cli("db", "analyst", owner, code=2).err
    assert "will not do" in cli("db", "analyst", 'x"; drop', code=2).err
