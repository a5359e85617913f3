"""What the pages choose to show."""

from tests.support import select


def test_an_alarm_shows_the_calls_of_its_district_and_those_of_none(hamlet, visitor, cli, tmp_path):
    alarm = select(hamlet, "select id, raised_at from alarms where district = 'West' and ended_at is null").iloc[0]
    other = select(hamlet, "select district from districts where district <> 'West'").iat[0, 0].replace('"', '""')
    rows = [f'{alarm.raised_at.isoformat()},"{name}",Wet road {n}\n' for n, name in enumerate(["West", "", other])]
    (path := tmp_path / "calls.csv").write_text("time,district,text\n" + "".join(rows))
    cli("ingest", path, "--site", "hamlet", "--as", "contacts")
    page = visitor("rhea").get(f"/alarms/{alarm.id}").text
    assert [f"Wet road {n}" in page for n in range(3)] == [True, True, False]
