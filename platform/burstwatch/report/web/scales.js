// Where an axis puts its values, and the ticks that label it. Times are the site's wall clock, counted as if UTC.
"use strict";

const HOUR_MS = 3600e3;
const DAY_MS = 24 * HOUR_MS;
const MONTH_MS = 30.5 * DAY_MS;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const WEEKDAYS = "Sun Mon Tue Wed Thu Fri Sat".split(" ");
const TIME_STEPS_MS = [1, 3, 6, 12, 24, 48, 96, 168, 336].map((hours) => hours * HOUR_MS);
const MONTH_STEPS = [1, 2, 3, 6, 12, 24, 60];

// A linear map from a range of values to a range of pixels, and back.
function linear([low, high], [first, last]) {
  const perValue = (last - first) / (high - low);
  const scale = (value) => first + (value - low) * perValue;
  scale.invert = (pixel) => low + (pixel - first) / perValue;
  return scale;
}

const clockText = (ms) => new Date(ms).toISOString().slice(11, 16);
const monthText = (ms) => `${MONTHS[new Date(ms).getUTCMonth()]} ${new Date(ms).getUTCFullYear()}`;
const dateText = (ms) => `${new Date(ms).getUTCDate()} ${monthText(ms)}`;
const dayText = (ms) => `${WEEKDAYS[new Date(ms).getUTCDay()]} ${dateText(ms)}`;

function numberText(value, decimals) {
  const [whole, fraction] = value.toFixed(decimals).split(".");
  return [whole.replace(/\B(?=(\d{3})+$)/g, ","), fraction].filter(Boolean).join(".");
}

function multiples(step, [low, high]) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, count) => (first + count) * step);
}

// Each tick has its value and its text. There are no more than about `most`.
function numberTicks(range, most) {
  const least = (range[1] - range[0]) / most;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].find((factor) => factor * power >= least) * power;
  const decimals = Math.max(0, -Math.floor(Math.log10(step)));
  return multiples(step, range).map((value) => ({ value, text: numberText(value, decimals) }));
}

// A tick of time also has a second line, `period`, which is written only where it changes.
function timeTicks(range, most, shortestMs = 0) {
  const leastMs = Math.max((range[1] - range[0]) / most, shortestMs);
  const stepMs = TIME_STEPS_MS.find((step) => step >= leastMs);
  const tick = (value, text) => ({ value, text, period: `${new Date(value).getUTCFullYear()}` });
  if (stepMs < DAY_MS) return multiples(stepMs, range).map((value) => ({ value, text: clockText(value), period: dateText(value) }));
  if (stepMs) return multiples(stepMs, range).map((value) => tick(value, dateText(value).slice(0, -5)));

  const stepMonths = MONTH_STEPS.find((step) => step * MONTH_MS >= leastMs) ?? MONTH_STEPS.at(-1);
  const monthsFrom1970 = range.map((ms) => 12 * (new Date(ms).getUTCFullYear() - 1970) + new Date(ms).getUTCMonth());
  return multiples(stepMonths, monthsFrom1970)
    .map((month) => tick(Date.UTC(1970, month), MONTHS[month % 12]))
    .filter(({ value }) => value >= range[0]);
}
