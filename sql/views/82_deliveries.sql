-- How far each notification has got with each of its recipients.
create or replace view deliveries as
select
    delivery.notification_id,  -- The row of notifications.
    site.name as site,         -- The site's name.
    delivery.recipient,        -- Its address's place in BURSTWATCH_NOTIFY, with the mailbox if it is one.
    delivery.status,           -- waiting, delivered, failed (given up) or discarded.
    delivery.attempts,         -- How often it was tried, or waited behind a message that failed.
    delivery.delivered_at,     -- By the wall clock.
    delivery.error             -- Why the last attempt failed.
from store.delivery
join store.notification on notification.id = delivery.notification_id
left join store.site on site.id = notification.site_id;
