from tests.jobs.test_pull import FLOWS, assert_stored, declare, source  # noqa: F401
from tests.support import select


def test_the_flow_pulls_a_source_only_when_it_is_due_and_scores_its_site(prefect, db, source, declare):  # noqa: F811
    from burstwatch.flows.pulling import pull_flow

    declare()
    source.add(FLOWS[:48])
    assert "96 new or corrected readings" in pull_flow()[0]
    assert select(db, "select job from job_runs order by id").job.tolist() == ["site", "pull", "score"]
    source.add(FLOWS[48:72])
    assert pull_flow() == []
    select(db, "update store.source set tried_at = tried_at - interval '15 minutes'")
    pull_flow()
    assert_stored(db, FLOWS[:72])
