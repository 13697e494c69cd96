// The two charts, as SVG at the size of their boxes.

import { svg } from "./dom.js";
import { number, seconds } from "./format.js";

const MARGIN = { left: 54, right: 18, top: 18, bottom: 22 };
const CLOCK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600];
const MIN_CHANCE_DECADE = -5;

// Where the pointer is over the chart of the past, so that its readout outlasts a tick.
let pointerX = null;

/** The least of 1, 2, 5, 10, … that is no less than `least`. */
function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((factor) => factor * decade >= least);
}

const multiples = (step, least, most) => {
  const first = Math.ceil(least / step - 1e-9);
  return Array.from(
    { length: Math.floor(most / step + 1e-9) - first + 1 },
    (_, at) => (first + at) * step,
  );
};

const label = (x, y, anchor, text, style = "") =>
  svg("text", { x, y, "text-anchor": anchor, class: style }, text);

/** Each axis is `{from, to, ticks, format}`. Gives the picture and the two scales. */
function frame(box, title, across, up) {
  const [left, right] = [MARGIN.left, box.clientWidth - MARGIN.right];
  const [top, bottom] = [MARGIN.top, box.clientHeight - MARGIN.bottom];
  const x = (value) => left + ((right - left) * (value - across.from)) / (across.to - across.from);
  const y = (value) => bottom + ((top - bottom) * (value - up.from)) / (up.to - up.from);
  const picture = svg(
    "svg",
    { role: "img", "aria-label": title },
    svg("path", {
      class: "grid",
      d: up.ticks.map((tick) => `M${left} ${Math.round(y(tick)) + 0.5}H${right}`).join(""),
    }),
    ...up.ticks.map((tick) => label(left - 8, y(tick) + 4, "end", up.format(tick))),
    ...across.ticks.map((tick) => label(x(tick), bottom + 17, "middle", across.format(tick))),
  );
  box.replaceChildren(picture);
  return { picture, x, y, top, right, bottom };
}

function sayEmpty(box, text) {
  box.replaceChildren(svg("svg", {}, label("50%", "50%", "middle", text)));
}

// A run of one point still shows, as the round cap of a line of no length.
const line = (points) => `M${points[0]}L${points.join("L")}`;

/** Splits the `[age, value]` points into runs, so that no line crosses an unknown value or a pause. */
function runs(ages, values) {
  const gaps = ages.slice(1).map((age, at) => ages[at] - age);
  const usual = gaps.toSorted((one, other) => one - other)[gaps.length >> 1];
  const found = [];
  values.forEach((value, at) => {
    if (value === null) return;
    if (at === 0 || values[at - 1] === null || gaps[at - 1] > 3 * usual) found.push([]);
    found.at(-1).push([ages[at], value]);
  });
  return found;
}

function ago(age) {
  if (age === 0) return "now";
  if (age % 3600 === 0) return `−${age / 3600} h`;
  return age % 60 === 0 ? `−${age / 60} min` : `−${Math.round(age)} s`;
}

export function drawPast(box, { age_seconds: ages, delay_seconds: delays, cost_seconds: costs }) {
  const most = Math.max(0, ...delays, ...costs);
  if (!most) return sayEmpty(box, "Nothing is known yet");
  const span = Math.max(ages[0], 5);
  const clockStep =
    CLOCK_STEPS.find((step) => span / step <= box.clientWidth / 80) ?? roundStep(span / 4);
  const step = roundStep(most / 4.5);
  const to = Math.ceil(most / step) * step;
  const { picture, x, y, top, right, bottom } = frame(
    box,
    `Delay and routing cost over the last ${seconds(span)}; the highest is ${seconds(most)}`,
    { from: span, to: 0, ticks: multiples(clockStep, 0, span), format: ago },
    { from: 0, to, ticks: multiples(step, 0, to), format: seconds },
  );
  const placed = (values) =>
    runs(ages, values).map((run) => run.map(([age, value]) => [x(age), y(value)]));
  const [cursor, readout] = [
    svg("path", { class: "model" }),
    label(right, top - 7, "end", "", "readout"),
  ];
  picture.append(
    svg("path", {
      class: "area",
      d: placed(delays)
        .map((run) => `${line(run)}V${bottom}H${run[0][0]}Z`)
        .join(""),
    }),
    svg("path", { class: "second", d: placed(costs).map(line).join("") }),
    svg("path", { class: "first", d: placed(delays).map(line).join("") }),
    cursor,
    readout,
  );
  const read = (clientX) => {
    const misses = ages.map((age) => Math.abs(x(age) - clientX + box.getBoundingClientRect().left));
    const at = misses.indexOf(Math.min(...misses));
    cursor.setAttribute("d", `M${x(ages[at])} ${top}V${bottom}`);
    readout.textContent = `${ago(Math.round(ages[at]))}: delay ${seconds(delays[at])}, cost ${seconds(costs[at])}`;
  };
  box.onpointermove = box.onpointerdown = (event) => read((pointerX = event.clientX));
  box.onpointerleave = () => {
    pointerX = null;
    cursor.removeAttribute("d");
    readout.textContent = "";
  };
  if (pointerX !== null) read(pointerX);
}

export function drawTails(box, { measured, modelled }, inPackets) {
  const points = (tail) =>
    (tail?.values ?? [])
      .map((value, at) => [value, Math.log10(tail.exceeded[at])])
      .filter(([value, decade]) => value !== null && decade >= MIN_CHANCE_DECADE - 1e-9);
  const [seen, solved] = [points(measured), points(modelled)];
  const all = [...seen, ...solved];
  if (!all.length) return sayEmpty(box, "The distribution is unknown");
  const to = 1.03 * Math.max(...all.map(([value]) => value), inPackets ? 1 : 1e-9);
  const step = Math.max(roundStep(to / (box.clientWidth / 70)), inPackets ? 1 : 0);
  const from = Math.min(Math.floor(Math.min(...all.map(([, decade]) => decade)) + 1e-9), -2);
  const title = inPackets
    ? "Chance of more packets queued than this"
    : "Chance that a packet takes longer than this";
  const { picture, x, y, top, right } = frame(
    box,
    title,
    { from: 0, to, ticks: multiples(step, 0, to), format: inPackets ? number : seconds },
    {
      from,
      to: 0,
      ticks: multiples(1, from, 0),
      format: (decade) => `${number(100 * 10 ** decade)}%`,
    },
  );
  const placed = (tail) => tail.map(([value, decade]) => [x(value), y(decade)]);
  picture.append(label(right, top - 7, "end", title));
  if (solved.length) picture.append(svg("path", { class: "model", d: line(placed(solved)) }));
  if (seen.length) {
    const dots = placed(seen)
      .map((point) => line([point]))
      .join("");
    picture.append(
      svg("path", { class: "first", d: line(placed(seen)) }),
      svg("path", { class: "dots", d: dots }),
    );
  }
}
