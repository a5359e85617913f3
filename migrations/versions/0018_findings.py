"""Findings as rows, and the joint account of an alarm, which the view `alarms` used to work out.

The columns `alarm.first_raised_at` and `wave.flow_alarm_id` are emptied. They stay, since the older views need them
until those are replaced.
"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import ARRAY

revision = "0018"
down_revision = "0017"

FIRST_FINDINGS = """
insert into store.alarm_finding (alarm_id, time, method, kind, text, flow_lps, probability, district_id, pipe)
select alarm.id, raised_at - make_interval(mins => early_min), methods[1], 'burst', reason, nullif(flow_lps, 0),
    probability, place.district_id, place.pipe
from store.alarm
left join lateral (
    select district.id as district_id, wave.link as pipe
    from store.wave
    left join store.link on (link.network_id, link.name) = (wave.network_id, wave.link)
    left join store.district on (district.site_id, district.name) = (wave.site_id, link.district)
    where wave.alarm_id = alarm.id and methods[1] = 'transient'
    order by wave.time
    limit 1
) place on true"""
JOINED_FINDINGS = """
insert into store.alarm_finding (alarm_id, time, method, kind, text)
select id, case when method = 'transient' or 'transient' <> all(methods) then coalesce(first_raised_at, raised_at)
    else raised_at end, method, 'burst', 'The pressures show it too.'
from store.alarm cross join unnest(methods[2:]) method
where method in ('pressure', 'transient')
on conflict do nothing"""
UNLIKELY_LEAKS = """
update store.alarm set advice = 'ignore'
where advice = 'wait a night' and likely_cause not in ('burst', 'growing leak') and probability < 0.2"""
ACCOUNTS = """
insert into store.account (
    alarm_id, district_id, raised_at, onset_at, stopped_at, ended_at, send_at, flow_lps, margin_lps, methods,
    likely_cause, advice, at_least, is_merged, by_pressures
)
select alarm.id, coalesce(leak.district_id, alarm.district_id), known.raised_at,
    coalesce(leak.onset_at, alarm.onset_at),
    case when leak.id is null then alarm.stopped_at else leak.stopped_at end,
    case when leak.id is null then alarm.ended_at else leak.ended_at end,
    case when sending.at is not null then greatest(sending.at, known.raised_at) end,
    coalesce(leak.flow_lps, alarm.flow_lps + coalesce(parts.flow_lps, 0)),
    coalesce(leak.margin_lps, alarm.margin_lps + coalesce(parts.margin_lps, 0)),
    case
        when alarm.first_raised_at is null then alarm.methods
        when 'transient' = any(alarm.methods) then 'transient'::text || array_remove(alarm.methods, 'transient')
        else 'pressure'::text || array_remove(alarm.methods, 'pressure')
    end || array(
        select distinct method from (
            select 'tracker' where tracked.id is not null
            union all
            select unnest(part.methods) from store.alarm part where part.part_of = alarm.id
            union all
            select unnest(other.methods) from store.duplicate join store.alarm other on other.id = duplicate.alarm_id
            where duplicate.leak_id = leak.id
        ) seen (method) where method <> all(alarm.methods) order by 1
    ),
    known.likely_cause,
    case
        when sending.at is not null then 'send'
        when known.likely_cause not in ('burst', 'growing leak') and alarm.probability < 0.2 then 'ignore'
        else 'wait a night'
    end,
    alarm.at_least and (alarm.falls_m is null or leak.id is null),
    leak.merged_into is not null,
    known.pressures_at is not null and alarm.advice <> 'send'
from store.alarm
left join store.leak tracked on tracked.alarm_id = alarm.id
left join store.leak on leak.id = tracked.id and leak.measures
cross join lateral (
    select sum(flow_lps order by id) as flow_lps, sum(margin_lps order by id) as margin_lps,
        min(likely_cause) filter (where likely_cause in ('burst', 'growing leak')) as leak_cause,
        min(coalesce(advised_at, raised_at - make_interval(mins => early_min)))
            filter (where advice = 'send') as send_at
    from store.alarm part
    where part.part_of = alarm.id
) parts
cross join lateral (
    select
        least(alarm.first_raised_at, alarm.raised_at - make_interval(mins => alarm.early_min)) as raised_at,
        least(alarm.first_raised_at, (select min(time) from store.dispatch where alarm_id = alarm.id)) as pressures_at,
        case
            when alarm.likely_cause in ('burst', 'growing leak') then alarm.likely_cause
            when not leak.sudden then 'growing leak'
            when leak.sudden then 'burst'
            else coalesce(parts.leak_cause, alarm.likely_cause)
        end as likely_cause
) known
cross join lateral (
    select least(
        case alarm.advice when 'send' then coalesce(alarm.advised_at, known.raised_at) end,
        parts.send_at, known.pressures_at
    ) as at
) sending
where tracked.id is not null or parts.flow_lps is not null or known.pressures_at is not null
    or alarm.methods[2:] && '{pressure,transient}'"""
OWN_METHODS = """
update store.alarm
set methods = methods[1] || array_remove(array_remove(methods[2:], 'pressure'), 'transient'), first_raised_at = null
where methods[2:] && '{pressure,transient}'"""
ONE_ALARM_A_WAVE = (
    "update store.wave set alarm_id = flow_alarm_id, flow_alarm_id = null where flow_alarm_id is not null"
)


def _alarm_id() -> sa.Column[int]:
    return sa.Column("alarm_id", sa.Integer(), sa.ForeignKey("store.alarm.id", ondelete="CASCADE"), primary_key=True)


def _district_id() -> sa.Column[int]:
    return sa.Column("district_id", sa.Integer(), sa.ForeignKey("store.district.id", ondelete="SET NULL"))


def upgrade() -> None:
    op.create_table(
        "alarm_finding",
        _alarm_id(),
        sa.Column("time", sa.DateTime(True), primary_key=True),
        sa.Column("method", sa.Text(), primary_key=True),
        sa.Column("kind", sa.Text(), primary_key=True),
        sa.Column("text", sa.Text(), nullable=False),
        *(sa.Column(name, sa.Double()) for name in ("flow_lps", "probability")),
        _district_id(),
        sa.Column("pipe", sa.Text()),
        schema="store",
    )
    op.create_table(
        "account",
        _alarm_id(),
        _district_id(),
        *(sa.Column(name, sa.DateTime(True), nullable=False) for name in ("raised_at", "onset_at")),
        *(sa.Column(name, sa.DateTime(True)) for name in ("stopped_at", "ended_at", "send_at")),
        *(sa.Column(name, sa.Double(), nullable=False) for name in ("flow_lps", "margin_lps")),
        sa.Column("methods", ARRAY(sa.Text()), nullable=False),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("likely_cause", "advice")),
        *(sa.Column(name, sa.Boolean(), nullable=False) for name in ("at_least", "is_merged", "by_pressures")),
        schema="store",
    )
    for statement in (FIRST_FINDINGS, JOINED_FINDINGS, UNLIKELY_LEAKS, ACCOUNTS, OWN_METHODS, ONE_ALARM_A_WAVE):
        op.execute(statement)
