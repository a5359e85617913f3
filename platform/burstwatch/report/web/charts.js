// The charts over time. Every time is the site's wall clock, counted as if it were UTC.

const STACKS = [WATER, "#5fb0d9", "#2a9d8f", "#8d7cc3", "#d9a441", "#a5b1bd"];

const lastHour = (numbers) => numbers.hours.at(-1) * HOUR_MS;
const hoursOf = (numbers, district) =>
  numbers.hours.slice(numbers.hours.length - district.flow.length).map((hour) => hour * HOUR_MS);
const lineOf = (times, values) => times.map((time, at) => (values[at] === null ? null : [time, values[at]]));
const flowText = (name, lps) => (lps === null || lps === undefined ? "" : `${name}: ${numberText(lps, 2)} L/s`);

// The place in `times` of the one nearest to a time, or -1 if none is within reach.
function nearestTime(times, time, reachMs) {
  let [nearest, leastMs] = [-1, reachMs];
  times.forEach((other, at) => {
    if (Math.abs(other - time) <= leastMs) [nearest, leastMs] = [at, Math.abs(other - time)];
  });
  return nearest;
}

// The area between two lines: one closed outline for each run of hours that have it, since a fill would bridge gaps.
function area(times, isKnown, top, bottom) {
  const points = [];
  let run = [];
  for (let hour = 0; hour <= times.length; hour++) {
    if (isKnown(hour)) {
      run.push(hour);
    } else if (run.length) {
      for (const at of run) points.push([times[at], top(at)]);
      for (const at of run.reverse()) points.push([times[at], bottom(at)]);
      points.push(null);
      run = [];
    }
  }
  return { type: "area", points };
}

// The time under any alarm is tinted once, however many run together, and the picked alarm's once more.
function alarmSpans(numbers, alarms, picked) {
  const spanOf = (alarm) => [alarm.onset, alarm.stopped ?? lastHour(numbers) + HOUR_MS];
  const stands = ({ status }) => status !== "dismissed" && status !== "withdrawn";
  const joined = [];
  for (const [from, to] of alarms.filter(stands).map(spanOf).sort(([a], [b]) => a - b)) {
    if (from <= joined.at(-1)?.[1]) joined.at(-1)[1] = Math.max(joined.at(-1)[1], to);
    else joined.push([from, to]);
  }
  const tint = (boxes, color) => ({ type: "boxes", boxes, color, opacity: 0.045 });
  const own = alarms.includes(picked) ? [tint([spanOf(picked)], stands(picked) ? BURST : QUIET)] : [];
  return [tint(joined, BURST), ...own];
}

// The flows between two times, with room above them for the marks.
function flowRange(times, district, [from, to]) {
  let [low, high] = [0, 0];
  times.forEach((time, hour) => {
    if (time < from || time > to) return;
    low = Math.min(low, district.flow[hour]);
    high = Math.max(high, district.flow[hour], district.expected[hour] + district.margin[hour]);
  });
  return [low, high + 0.2 * (high - low) || 1];
}

function drawFlow(numbers, district, picked, span) {
  const times = hoursOf(numbers, district);
  const alarms = numbers.alarms.filter((alarm) => alarm.district === district.name);
  const { flow, expected, margin, lost } = district;
  const band = area(times, (at) => expected[at] != null, (at) => expected[at] + margin[at], (at) => expected[at] - margin[at]);
  const loss = area(times, (at) => lost[at] != null && flow[at] != null, (at) => flow[at], (at) => flow[at] - lost[at]);
  const alarmMarks = {
    type: "marks",
    name: "Alarm",
    symbol: "down",
    size: 13,
    color: BURST,
    level: 0.96,
    points: alarms.map((alarm) => [alarm.raised]),
    ids: alarms.map((alarm) => alarm.id),
    tips: alarms.map((alarm) => [`Alarm ${alarm.id}: ${alarm.flow} L/s, ${alarm.status}`, alarm.reason]),
  };
  const logMarks = Object.entries(LOG_MARKS).map(([log, look]) => {
    const entries = numbers.log.filter((entry) => entry.log === log && entry.district === district.name);
    const tips = entries.map((entry) => [look.name, ...entry.lines]);
    return { ...look, level: 0.88, points: entries.map((entry) => [entry.time]), tips };
  });
  plot("flow", {
    x: span,
    whole: [times[0] ?? span[0], lastHour(numbers) + HOUR_MS],
    yOver: (range) => flowRange(times, district, range),
    layers: [
      ...alarmSpans(numbers, alarms, picked),
      { ...band, name: "Expected band", color: "#8fb8d866" },
      { ...loss, name: "Water lost", color: "#c8372d66" },
      { type: "line", name: "Flow", points: lineOf(times, flow), width: 1.5, color: WATER },
      alarmMarks,
      ...logMarks,
    ],
    tipAt(time) {
      const at = nearestTime(times, time, HOUR_MS);
      if (at < 0) return null;
      const hour = `${dayText(times[at])}, ${clockText(times[at])}`;
      return [hour, flowText("Flow", flow[at]) || "No reading", flowText("Expected", expected[at]), flowText("Lost", lost[at])];
    },
  });
}

function drawNights(numbers, district, picked) {
  const today = Date.parse(numbers.today);
  const first = today - (district.nights.length - 1) * DAY_MS;
  const times = district.nights.map((_, night) => first + night * DAY_MS + 3 * HOUR_MS);
  const points = lineOf(times, district.nights);
  const known = points.filter(Boolean);
  const flows = known.map(([, lps]) => lps);
  const alarms = numbers.alarms.filter((alarm) => alarm.district === district.name);
  const dots = known.length > 100 ? [] : [{ type: "marks", points: known, size: 4, color: INK, edgeWidth: 0 }];
  plot("night", {
    x: [first - DAY_MS, today + DAY_MS],
    y: [Math.min(0, ...flows), 1.08 * Math.max(0, ...flows) || 1],
    shortestStepMs: DAY_MS,
    layers: [...alarmSpans(numbers, alarms, picked), { type: "line", points, width: 1.5, color: INK }, ...dots],
    tipAt(time) {
      const at = nearestTime(times, time, DAY_MS);
      return at < 0 ? null : [dayText(times[at]), flowText("Night flow", district.nights[at]) || "No reading"];
    },
  });
}

// A bar for each period, stacked by district. The months' bars also have their range.
function drawLosses(id, losses, x, isMonthly) {
  const times = losses.periods.map(Date.parse);
  const halfMs = (isMonthly ? 10 : 0.45) * DAY_MS;
  const heights = times.map(() => 0);
  const bars = losses.stacks.map(({ name, m3 }, place) => {
    const boxes = times.map((time, at) => [time - halfMs, time + halfMs, heights[at], heights[at] + m3[at]]);
    boxes.forEach((box, at) => (heights[at] = box[3]));
    return { type: "boxes", name: isMonthly ? undefined : name, color: STACKS[place], boxes: boxes.filter((_, at) => m3[at]) };
  });
  const ranges = times.flatMap((time, at) => [[time, losses.min_m3[at]], [time, losses.max_m3[at]], null]);
  plot(id, {
    x,
    y: [0, 1.05 * Math.max(...(isMonthly ? losses.max_m3 : losses.best_m3)) || 1],
    shortestStepMs: isMonthly ? MONTH_MS : DAY_MS,
    layers: [...bars, { type: "line", points: isMonthly ? ranges : [], width: 1, color: INK }],
    tipAt(time) {
      const at = nearestTime(times, time, 1.5 * halfMs);
      if (at < 0) return null;
      const [best, least, most] = [losses.best_m3, losses.min_m3, losses.max_m3].map((m3) => numberText(m3[at], 0));
      const parts = losses.stacks.map(({ name, m3 }) => m3[at] && `${name}: ${numberText(m3[at], 0)} m³`);
      return [(isMonthly ? monthText : dayText)(times[at]), ...parts, `In all: ${best} m³ (${least} to ${most}), costing ${losses.cost[at]}`];
    },
  });
}

function drawAllLosses({ losses, today }) {
  const end = Date.parse(today) + DAY_MS;
  const start = Math.min(Date.parse(losses.daily.periods[0]) - DAY_MS, end - 30 * DAY_MS);
  const months = losses.monthly.periods.map(Date.parse);
  drawLosses("daily", losses.daily, [start, end], false);
  drawLosses("monthly", losses.monthly, [months[0] - 20 * DAY_MS, months.at(-1) + 20 * DAY_MS], true);
}
