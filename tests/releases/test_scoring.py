"""Scoring goes on from what a release stored: alarms keep their ids, and nobody is told anything twice.

What is expected comes from the bursts that were put into the readings, and not from any detector's own numbers.
"""

import pytest

from tests.locate.grid import error_m
from tests.releases.since_0c9dc39 import CHOSEN, FLUSHINGS, LEARNED_BURST
from tests.releases.since_f187c27 import GRID_LEAKS
from tests.releases.utility import ENDS, STOPS, at, iso
from tests.support import HOUR, select

FROM_PEOPLE = ["note", "assignee", "snoozed_until", "cause"]
MODELS = "select id, site, district, method, trained_until from models order by id"
MESSAGES = "select * from notifications order by id"


def alarms_in(db):
    return select(db, "select * from alarms order by id").set_index("id")


def in_its_district(burst, alarms):
    return alarms[(alarms.site == burst.site) & (alarms.district.fillna("") == (burst.district or ""))]


def alarm_of(burst, alarms):
    """The id of the first of these alarms that was raised in its district while it ran."""
    raised_at = in_its_district(burst, alarms).raised_at
    during = raised_at[raised_at.between(at(burst.onset), at(burst.stop))]
    assert len(during), f"no alarm for {burst}"
    return during.idxmin()


def running(stored):
    """The bursts that run at the upgrade, by the ids of their alarms."""
    open_alarms = stored.alarms[stored.alarms.ended_at.isna()]
    return {alarm_of(one, open_alarms): one for one in stored.utility.bursts if one.onset <= STOPS < one.stop}


def test_the_release_leaves_an_open_alarm_of_each_method(release, stored):
    alarms = stored.alarms[stored.alarms.ended_at.isna()]
    for alarm_id, burst in running(stored).items():
        assert burst.method in (None, alarms.methods[alarm_id][0]), burst
    assert alarms.query("site == 'drift'").reason.str.contains("crept").item()
    assert len(alarms.query("site == 'twice'")) == 2
    assert {"confirmed", "dismissed"} < set(stored.alarms.status) and stored.told

    raisers = {methods[0] for methods in alarms.methods}
    if release.commit == "f187c27":  # A site could not choose its methods yet.
        assert raisers == {"combined", "transient"}
    else:
        manual = (release.source / "docs/methods.md").read_text("utf-8").splitlines()
        assert raisers == {name for line in manual if "` | detects" in line for name in line.split("`")[1::2]}
        assert alarms.at_least.any() and alarms.works_id.notna().any()


def test_its_alarms_go_on_under_their_ids_and_nothing_is_sent_again(stored, opened, cli):
    db, bursts = opened, running(stored)
    messages, models = select(db, MESSAGES), select(db, MODELS)
    for site, export in stored.utility.later_exports.items():
        cli("ingest", export, "--site", site)

    notes = cli("score", "--until", iso(STOPS + 2)).err
    soon = alarms_in(db)
    assert list(soon.index) == list(stored.alarms.index)
    assert soon.ended_at[list(bursts)].isna().all()

    notes += cli("score", "--until", iso(ENDS)).err
    cli("notify")
    after = alarms_in(db)
    assert_kept(after, stored.alarms, ["site", "district", "raised_at", *FROM_PEOPLE])
    for alarm_id, burst in bursts.items():
        assert_followed_to_its_repair(after.loc[alarm_id], burst)
    assert_only_new_bursts_have_new_alarms(stored.utility.bursts, after.drop(stored.alarms.index))
    assert_each_message_comes_once(stored, messages, select(db, MESSAGES))

    assert "Calibrating" not in notes
    assert select(db, MODELS)[: len(models)].equals(models)
    sent = select(db, "select pipe, radius_m from dispatches where site = 'grid' order by time")
    assert [error_m(pipe, node) for pipe, node in zip(sent["pipe"], GRID_LEAKS, strict=True)] == [0, 0]
    assert set(sent.radius_m) == {250}


def assert_kept(after, before, columns):
    """Each earlier alarm is there, with its verdict and with those of these columns that the release had."""
    after = after.loc[before.index]
    for column in before.columns.intersection(columns):
        assert after[column].dropna().to_dict() == before[column].dropna().to_dict(), column
    is_settled = before.status != "open"
    assert after.status[is_settled].to_dict() == before.status[is_settled].to_dict()


def assert_followed_to_its_repair(alarm, burst):
    assert alarm.status in ("ended", "confirmed"), burst
    assert abs(alarm.stopped_at - at(burst.stop)) <= burst.stop_error_h * HOUR, burst
    if alarm.at_least:
        assert alarm.lost_m3 <= burst.lost_m3, burst
    else:
        assert alarm.lost_m3 == pytest.approx(burst.lost_m3, rel=burst.volume_error), burst


def assert_only_new_bursts_have_new_alarms(bursts, new):
    """A small false alarm is the budget's business, unless it comes while an earlier burst runs there."""
    for burst in (one for one in bursts if one.onset <= STOPS):
        assert not (in_its_district(burst, new).onset_at < at(burst.stop)).any(), burst
    later = {alarm_of(burst, new): at(burst.onset) for burst in bursts if burst.onset > STOPS}
    assert new.onset_at[(new.flow_lps > 1) & new.works_id.isna()].to_dict() == later


def assert_each_message_comes_once(stored, before, after):
    earlier, new = after[: len(before)], after[len(before) :]
    assert earlier[["id", "title", "body"]].equals(before[["id", "title", "body"]])

    def subjects(messages):
        return set(messages[["alarm_id", "kind"]].dropna().itertuples(index=False, name=None))

    assert subjects(earlier) & subjects(new) == set()
    assert stored.took_them.titles == list(new.title[new.status != "planned"])
    assert stored.was_down.titles == stored.told + stored.took_them.titles
    assert len(set(stored.was_down.titles)) == len(stored.was_down.titles)


def test_a_replay_keeps_the_ids_and_verdicts_and_sends_nothing(stored, upgraded, cli):
    for site in ("flows", "twice", "grid"):
        cli("replay", "--site", site)
    cli("score", "--site", "flows", "--until", iso(STOPS))
    of_bursts = stored.alarms.query("flow_lps > 1")  # A small false alarm need not be raised again.
    assert_kept(alarms_in(upgraded), of_bursts, ["site", "district", *FROM_PEOPLE])
    assert stored.took_them.titles == []


@pytest.mark.since("0c9dc39")
def test_the_models_of_the_methods_that_a_site_chose_go_on_scoring(stored, upgraded, cli):
    """No training is due before Monday, and the site `mlp` gets no new scenario to learn from."""
    models, trained = select(upgraded, MODELS), select(upgraded, "select id, kind from trained_models order by id")
    for site in ("chosen", "correlation", "mlp"):
        cli("ingest", stored.utility.later_exports[site], "--site", site)
        cli("score", "--site", site, "--until", iso(STOPS + 24))
    scores = select(upgraded, f"select * from scores where time >= '{iso(STOPS)}' and method in (site, district)")
    assert set(scores.method) == {*CHOSEN, "correlation", "mlp"}
    assert set(scores.model_id) <= set(models.id)

    period = ["--onset", iso(LEARNED_BURST.onset), "--until", iso(LEARNED_BURST.onset + 4)]
    found = cli("locate", "--site", "mlp", *period, "--method", "mlp")
    assert f"model {trained.id[trained.kind == 'mlp_locator'].item()} " in found.err
    assert error_m(found.rows[0]["pipe"], "n43") <= 150
    assert select(upgraded, "select id, kind from trained_models order by id").equals(trained)


@pytest.mark.since("0c9dc39")
def test_planned_works_and_changes_of_meters_go_on_holding(stored, upgraded, cli):
    cli("ingest", stored.utility.later_exports["changed"], "--site", "changed")
    cli("score", "--site", "changed", "--until", iso(ENDS))
    alarms = alarms_in(upgraded).query("site == 'changed'")
    flushed = alarms.query("district == 'Flushed'")
    assert flushed.onset_at.iloc[0] == at(FLUSHINGS[0]) and flushed.works_id.notna().all()
    assert "Rezoned" not in set(alarms.district)
    assert [title for title in stored.took_them.titles if "Flushed" in title] == []
    assert set(select(upgraded, "select state from districts where site = 'changed'").state) == {"clear"}
