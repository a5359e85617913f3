// The charts over time. Every time is the site's wall clock, written as if it were UTC.

const STACKS = [WATER, "#5fb0d9", "#2a9d8f", "#8d7cc3", "#d9a441", "#a5b1bd"];
const DATE_TICKS = [
  { dtickrange: [null, DAY_MS - 1], value: "%H:%M\n%-d %b %Y" },
  { dtickrange: [DAY_MS - 1, 27 * DAY_MS], value: "%-d %b\n%Y" },
  { dtickrange: [27 * DAY_MS, null], value: "%b\n%Y" },
];

const stamp = (ms) => new Date(ms).toISOString().slice(0, 16).replace("T", " ");
const unstamp = (text) => Date.parse(`${text.replace(" ", "T")}${text.length > 10 ? "Z" : ""}`);
const lastHour = (numbers) => numbers.hours.at(-1) * HOUR_MS;
const hoursOf = (numbers, district) =>
  numbers.hours.slice(numbers.hours.length - district.flow.length).map((hour) => hour * HOUR_MS);

// The area between two lines: one closed outline for each run of hours that have it, since a fill would bridge gaps.
function area(times, isKnown, top, bottom) {
  const outline = [];
  let run = [];
  for (let hour = 0; hour <= times.length; hour++) {
    if (isKnown(hour)) {
      run.push(hour);
    } else if (run.length) {
      for (const at of run) outline.push([times[at], top(at)]);
      for (const at of run.reverse()) outline.push([times[at], bottom(at)]);
      outline.push([null, null]);
      run = [];
    }
  }
  return { x: outline.map(([x]) => x), y: outline.map(([, y]) => y), mode: "none", fill: "toself", hoverinfo: "skip" };
}

// The time under any alarm is tinted once, however many run together, and the picked alarm's once more.
function alarmSpans(numbers, alarms, picked) {
  const spanOf = (alarm) => [alarm.onset, alarm.stopped ?? lastHour(numbers) + HOUR_MS];
  const joined = [];
  for (const [from, to] of alarms.filter(({ status }) => status !== "dismissed").map(spanOf).sort(([a], [b]) => a - b)) {
    if (from <= joined.at(-1)?.[1]) joined.at(-1)[1] = Math.max(joined.at(-1)[1], to);
    else joined.push([from, to]);
  }
  const look = { type: "rect", layer: "below", yref: "paper", y0: 0, y1: 1, line: { width: 0 }, opacity: 0.045 };
  const tint = ([from, to], fillcolor) => ({ ...look, x0: stamp(from), x1: stamp(to), fillcolor });
  const own = alarms.includes(picked) ? [tint(spanOf(picked), picked.status === "dismissed" ? QUIET : BURST)] : [];
  return [...joined.map((span) => tint(span, BURST)), ...own];
}

// The flows between two times, with room above them for the marks.
function flowRange(numbers, district, [from, to]) {
  let [low, high] = [0, 0];
  hoursOf(numbers, district).forEach((time, hour) => {
    if (time < from || time > to) return;
    low = Math.min(low, district.flow[hour]);
    high = Math.max(high, district.flow[hour], district.expected[hour] + district.margin[hour]);
  });
  return [low, high + 0.2 * (high - low) || 1];
}

function drawFlow(numbers, district, picked, span) {
  const x = hoursOf(numbers, district).map(stamp);
  const alarms = numbers.alarms.filter((alarm) => alarm.district === district.name);
  const mark = { mode: "markers", yaxis: "y2", hovertemplate: "%{text}<extra></extra>" };
  const line = { x, mode: "lines", hovertemplate: "%{y:,.2f} L/s" };
  const { flow, expected, margin, lost } = district;
  const band = area(x, (at) => expected[at] != null, (at) => expected[at] + margin[at], (at) => expected[at] - margin[at]);
  const loss = area(x, (at) => lost[at] != null && flow[at] != null, (at) => flow[at], (at) => flow[at] - lost[at]);
  const traces = [
    { ...band, name: "Expected band", fillcolor: "#8fb8d866" },
    { ...loss, name: "Water lost", fillcolor: "#c8372d66" },
    { ...line, name: "Lost", y: lost, line: { width: 0, color: BURST }, showlegend: false },
    { ...line, name: "Expected", y: expected, line: { width: 0, color: "#8fb8d8" }, showlegend: false },
    { ...line, name: "Flow", y: flow, line: { width: 1.5, color: WATER } },
    {
      ...mark,
      name: "Alarm",
      x: alarms.map((alarm) => stamp(alarm.raised)),
      y: alarms.map(() => 0.96),
      customdata: alarms.map((alarm) => alarm.id),
      text: alarms.map((alarm) => label(`Alarm ${alarm.id}: ${alarm.flow} L/s, ${alarm.status}`, alarm.reason)),
      marker: { symbol: "triangle-down", size: 13, color: BURST },
    },
    ...Object.entries(LOG_MARKS).map(([log, look]) => {
      const entries = numbers.log.filter((entry) => entry.log === log && entry.district === district.name);
      const text = entries.map((entry) => label(look.name, ...entry.lines));
      return { ...mark, ...look, x: entries.map((entry) => stamp(entry.time)), y: entries.map(() => 0.89), text };
    }),
  ];
  return plot("flow", traces, {
    hovermode: "x unified",
    hoverdistance: 6,
    showlegend: true,
    shapes: alarmSpans(numbers, alarms, picked),
    xaxis: { range: span.map(stamp), tickformatstops: DATE_TICKS, hoverformat: "%a %-d %b %Y, %H:%M", spikethickness: 1 },
    yaxis: { range: flowRange(numbers, district, span) },
    yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
  }, { doubleClick: "autosize" });
}

function drawNights(numbers, district, picked) {
  const first = unstamp(numbers.today) - (district.nights.length - 1) * DAY_MS;
  const alarms = numbers.alarms.filter((alarm) => alarm.district === district.name);
  const nights = {
    x: district.nights.map((_, night) => stamp(first + night * DAY_MS + 3 * HOUR_MS)),
    y: district.nights,
    mode: "lines+markers",
    line: { width: 1.5, color: INK },
    marker: { size: district.nights.length > 100 ? 2 : 4 },
    hovertemplate: "%{y:,.2f} L/s<extra></extra>",
  };
  return plot("night", [nights], {
    hovermode: "x unified",
    shapes: alarmSpans(numbers, alarms, picked),
    xaxis: { tickformatstops: DATE_TICKS, hoverformat: "%a %-d %b %Y", spikethickness: 1 },
    yaxis: { rangemode: "tozero" },
  });
}

function drawLosses(id, losses, xaxis, hasRange) {
  const x = losses.periods;
  const bars = losses.stacks.map(({ name, m3 }, place) => ({
    type: "bar",
    name: plain(name),
    x,
    y: m3,
    marker: { color: STACKS[place] },
    hovertemplate: "%{y:,.0f} m³",
    ...(hasRange ? { width: 20 * DAY_MS } : { width: 0.9 * DAY_MS }),
  }));
  const total = {
    name: "In all",
    x,
    y: losses.best_m3,
    mode: "markers",
    marker: { opacity: 0 },
    showlegend: false,
    customdata: x.map((_, at) => [losses.min_m3[at], losses.max_m3[at], plain(losses.cost[at])]),
    hovertemplate: "%{y:,.0f} m³ (%{customdata[0]:,.0f} to %{customdata[1]:,.0f}), costing %{customdata[2]}",
    error_y: {
      visible: hasRange,
      array: losses.max_m3.map((most, at) => most - losses.best_m3[at]),
      arrayminus: losses.min_m3.map((least, at) => losses.best_m3[at] - least),
      color: INK,
      thickness: 1,
      width: 3,
    },
  };
  return plot(id, [...bars, total], {
    barmode: "stack",
    hovermode: "x unified",
    showlegend: !hasRange,
    xaxis: { tickformatstops: DATE_TICKS, showspikes: false, ...xaxis },
    yaxis: { rangemode: "tozero" },
  });
}

function drawAllLosses({ losses, today }) {
  const end = unstamp(today) + DAY_MS;
  const start = Math.min(unstamp(losses.daily.periods[0]) - DAY_MS, end - 30 * DAY_MS);
  const months = end - start < 200 * DAY_MS ? { dtick: "M1" } : {};
  return Promise.all([
    drawLosses("daily", losses.daily, { range: [start, end].map(stamp), hoverformat: "%a %-d %b %Y" }, false),
    drawLosses("monthly", losses.monthly, { ...months, hoverformat: "%B %Y" }, true),
  ]);
}
