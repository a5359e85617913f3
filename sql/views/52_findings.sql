-- What each method said of an alarm: the findings that opened, joined, changed or ended it.
create or replace view findings as
select
    coalesce(alarm.part_of, leak.alarm_id, alarm.id) as alarm_id,  -- The row of alarms.
    site.name as site,          -- The site's name.
    finding.time,               -- It rests on the readings before this time.
    finding.method,             -- The method that found it.
    finding.kind,               -- burst, seen (by a further flow detector), bound (on the flow), cause or end.
    finding.text,               -- What it found, in a sentence.
    finding.flow_lps,           -- The burst's flow by that method, if it gave one.
    finding.probability,        -- That it is a leak, if the method gave that.
    finding.pipe,               -- The likeliest pipe, if the method named one.
    district.name as district   -- The district in which it was seen, if that is known.
from store.alarm_finding finding
join store.alarm on alarm.id = finding.alarm_id
join store.site on site.id = alarm.site_id
left join store.district on district.id = coalesce(finding.district_id, alarm.district_id)
left join store.duplicate on duplicate.alarm_id = alarm.id and alarm.verdict is null
left join store.leak on leak.id = duplicate.leak_id
where not alarm.withdrawn;
