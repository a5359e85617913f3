from datetime import timedelta

from tests.locate.grid import START, make_site, readings
from tests.support import load, select, town


def test_the_coming_hours_network_follows_the_working_sensors(prefect, cli, db, tmp_path):
    from burstwatch.flows.locating import refresh_flow

    table = readings(96, 3600)
    make_site(cli, tmp_path, table.assign(n05=table.n05.iloc[:80]))
    load(db, tmp_path, town(1), site="bare")
    now = (START + timedelta(hours=48 + 9, minutes=35)).to_pydatetime()

    assert "nothing to refresh" in refresh_flow(now=now)[0]
    refresh_flow("grid", now)
    refresh_flow("grid", now + timedelta(days=1, minutes=1))

    weights = select(db, "select * from location_models where kind = 'mlp_weights' order by id")
    assert (list(weights.hour), list(weights.version)) == ([10, 10], [1, 2])
    assert ["n05" in conditions["sensors"] for conditions in weights.conditions] == [True, False]
