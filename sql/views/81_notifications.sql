-- The outbox: one message for each alarm and each dispatch, but none for those of a replay.
create or replace view notifications as
select
    notification.id,            -- In the order of sending.
    site.name as site,          -- The site's name.
    case when dispatched_at is null then 'alarm' else 'dispatch' end as kind,  -- alarm or dispatch.
    notification.alarm_id,      -- The row of alarms, unless a replay has since deleted it.
    notification.title,         -- As it was sent.
    notification.body,          -- As it was sent.
    notification.status,        -- waiting, delivered, discarded, or failed if it was given up for a recipient.
    notification.queued_at,     -- By the wall clock.
    notification.delivered_at,  -- When the last of the recipients took it.
    notification.attempts,      -- How often it was tried.
    notification.error          -- Why the last attempt failed. An address is named only by its place in the list.
from store.notification
join store.site on site.id = notification.site_id
where notification.status <> 'replayed';
