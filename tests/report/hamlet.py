"""Two districts on either side of a reservoir, on the British grid. Every name that a user gives holds markup."""

SCRIPT = "<script>alert(1)</script>"
LINK = "<a href='x'>%{y}&amp;</a>"
FILES = {
    "site.toml": f"""
name = "hamlet"
timezone = "Europe/Rome"
network = "hamlet.inp"
sensors = "sensors.csv"
crs = "EPSG:27700"
water_price_per_m3 = 2
currency = "£"
[districts."{SCRIPT}"]
inflow = "A"
[districts.West]
inflow = "B"
""",
    "sensors.csv": "sensor,kind,element\nA,flow,east_in\nB,flow,west_in\n<i>U</i>,flow,d\n",
    "hamlet.inp": """
[JUNCTIONS]
a 10 1
b 10 1
c 10 1
d 10 1
v 10 1
w 10 1
[RESERVOIRS]
r 60
[PIPES]
east_in r a 100 200 120
<b>ab   a b 200 150 120
bc      b c 200 100 120
cd      c d 400 100 120
west_in r v 100 200 120
vw      v w 300 100 120
[COORDINATES]
r 651409.903 313177.270
a 651509.903 313177.270
b 651709.903 313177.270
c 651709.903 313377.270
d 651709.903 313777.270
v 651309.903 313177.270
w 651009.903 313177.270
[OPTIONS]
units LPS
""",
}
# The eastern open alarm is located three times, the last with no readings. One more alarm has no district.
PLACES = f"""
create temporary table east as
select alarm.id, alarm.site_id, alarm.run_id, raised_at, network.id as network_id
from store.alarm join store.district on district.id = district_id, store.network
where district.name <> 'West' and ended_at is null;

insert into store.location (alarm_id, alarm_run_id, method, located_at, doubt, network_id, model_ids, run_id)
select id, run_id, method, raised_at + hours * interval '1 hour', doubt, network_id, '{{}}', run_id
from east,
    (values ('combined', 0, null), ('tracker', 5, null), ('combined', 9, 'No readings.')) t(method, hours, doubt);

insert into store.located_pipe (location_id, rank, pipe, x, y, flow_lps, probability)
select id, rank, pipe, x, y, 3, probability
from store.location
join (values ('combined', 1, 'cd', 651709.903, 313577.27, 0.9), ('tracker', 1, '<b>ab', 651609.903, 313177.27, 0.7),
    ('tracker', 2, 'bc', 651709.903, 313277.27, 0.2)) t(method, rank, pipe, x, y, probability) using (method)
where doubt is null;

insert into store.dispatch
    (alarm_id, time, site_id, method, pipe, x, y, radius_m, probability, flow_lps, network_id, model_ids, run_id)
select id, raised_at, site_id, 'tracker', '<b>ab', 651609.903, 313177.27, 250, 0.9, 3, network_id, '{{}}', run_id
from east;

insert into store.alarm (site_id, raised_at, onset_at, flow_lps, margin_lps, methods, reason, run_id)
select site_id, raised_at, raised_at - interval '1 hour', 1, 0.5, '{{transient}}', 'Pressure fell {SCRIPT}.', run_id
from east;

insert into store.log_entry (site_id, log, key, time, has_time, district, x, y, text)
select site_id, log, log, raised_at + hours * interval '1 hour', true, '{SCRIPT}', 651600, 313200, $${LINK}$$
from east, (values ('contacts', 8), ('repairs', 16)) t(log, hours);
"""
