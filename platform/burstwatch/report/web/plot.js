// What every chart shares.
"use strict";

const HOUR_MS = 3600e3;
const DAY_MS = 24 * HOUR_MS;
const style = getComputedStyle(document.body);
const [INK, QUIET, RULE, WATER, BURST, GOOD] = ["ink", "quiet", "rule", "water", "burst", "good"].map((name) =>
  style.getPropertyValue(`--${name}`).trim(),
);
const AMBER = "#e09a12";
const LOG_MARKS = {
  contacts: { name: "Contact", marker: { symbol: "diamond", size: 10, color: AMBER } },
  repairs: { name: "Repair", marker: { symbol: "cross", size: 11, color: GOOD } },
};
const BY_TOUCH = matchMedia("(pointer: coarse)").matches;

const byId = (id) => document.getElementById(id);

// Plotly reads tags in its labels, so a user's words pass through here.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

// A hover label, which Plotly does not wrap by itself.
const label = (title, ...lines) =>
  [`<b>${plain(title)}</b>`, ...lines.flatMap((line) => line.match(/\S.{0,44}(?=\s|$)|\S{45}/g) ?? []).map(plain)].join("<br>");

function plot(id, traces, { xaxis, yaxis, ...layout }, config = {}) {
  const axis = { gridcolor: RULE, linecolor: RULE, zeroline: false, automargin: true };
  return Plotly.react(
    byId(id),
    traces,
    {
      font: { family: style.fontFamily, size: 12, color: QUIET },
      margin: { l: 8, r: 8, t: 8, b: 8 },
      legend: { orientation: "h", x: 0, y: 0, yref: "container", yanchor: "bottom", font: { color: INK } },
      hoverlabel: { bgcolor: "#fff", bordercolor: RULE, font: { color: INK }, align: "left", namelength: -1 },
      dragmode: BY_TOUCH ? false : "zoom", // a finger scrolls the page
      xaxis: { ...axis, type: "date", showgrid: false, showline: true, ticks: "outside", tickcolor: RULE, ...xaxis },
      yaxis: { ...axis, fixedrange: true, tickformat: ",~r", ticklabelstandoff: 6, ...yaxis },
      ...layout,
    },
    { responsive: true, displayModeBar: false, showTips: false, ...config },
  );
}
