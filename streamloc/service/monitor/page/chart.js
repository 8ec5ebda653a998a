// Lines against time, drawn at the size of their box.

import { svg } from "./dom.js";
import * as format from "./format.js";

const CLOCK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600,
  43200, 86400];
const TOP = 22, BOTTOM = 22, RIGHT = 8, LETTER = 7; // pixels

function multiples(step, low, high, offset = 0) {
  const first = Math.ceil((low + offset) / step);
  const count = Math.min(Math.floor((high + offset) / step) - first + 1, 60);
  return Array.from({ length: count }, (_, index) => (first + index) * step - offset);
}

export function timeTicks(start, end, pixels) {
  const least = (72 * (end - start)) / Math.min(pixels, 600);
  if (!format.isDate(start) || !format.isDate(end)) {
    return multiples(format.roundStep(least), start, end).map((t) => [t, `${format.number(t, 9)} s`]);
  }
  const hasRoom = (step) => step >= (step < 60 ? 0.85 : 0.6) * least; // without seconds it is shorter
  const step = CLOCK_STEPS.find(hasRoom) ?? 86400 * Math.ceil(least / 86400);
  const zone = -60 * new Date(end * 1000).getTimezoneOffset();
  return multiples(step, start, end, zone).map((t) => {
    const clock = format.clockOf(t);
    if (step >= 86400 || (step >= 3600 && clock === "00:00:00")) return [t, format.dayOf(t).slice(5)];
    return [t, step < 60 ? clock : clock.slice(0, 5)];
  });
}

export function valueRange(lines) {
  const values = lines.flatMap((line) => line.values).filter((value) => value !== null);
  if (!values.length) return [0, 1];
  const low = Math.min(...values), high = Math.max(...values);
  const isFlat = high - low <= 1e-9 * Math.abs(high) + 1e-300;
  const margin = isFlat ? Math.max(0.01 * Math.abs(high), 1) : 0.05 * (high - low);
  return [low - margin, high + margin];
}

export function pathOf(times, values, x, y) {
  return values.map((value, index) => {
    if (value === null) return "";
    const point = `${x(times[index]).toFixed(1)} ${y(value).toFixed(1)}`;
    return (values[index - 1] ?? null) === null ? `M${point}h0` : `L${point}`; // h0: a lone dot
  }).join("");
}

export class Chart {
  constructor(box) {
    this.box = box;
    this.image = box.querySelector("svg");
    this.readout = svg("g", { class: "readout" });
    new ResizeObserver(() => this.draw()).observe(box);
    for (const name of ["pointermove", "pointerdown"]) {
      this.image.addEventListener(name, (event) => this.point(event));
    }
    this.image.addEventListener("pointerleave", () => this.readout.replaceChildren());
  }

  // `content` is {times, lines: [{name, values}], marks: [{time, label, name, link}]}, or null.
  show(content) {
    const text = JSON.stringify(content);
    if (text === this.shown) return;
    this.shown = text;
    this.content = content?.times.length ? content : null;
    this.box.hidden = !this.content;
    this.draw();
  }

  draw() {
    const { clientWidth: width, clientHeight: height } = this.box;
    if (!this.content || !width) return;
    const { times, lines, marks = [] } = this.content;
    const end = Math.max(...times);
    const start = Math.min(...times, end - Math.max(1, 1e-12 * Math.abs(end)));
    const [low, high] = valueRange(lines);
    const step = format.roundStep((high - low) / ((height - TOP - BOTTOM) / 26));
    const digits = Math.ceil(Math.log10(Math.max(-low, high) / step)) + 1;
    const levels = multiples(step, low, high).map((v) => [v, format.number(v, Math.max(digits, 2))]);
    const left = 10 + LETTER * Math.max(2, ...levels.map(([, label]) => label.length));
    const right = width - RIGHT, floor = height - BOTTOM;
    const x = (t) => left + ((t - start) / (end - start)) * (right - left);
    const y = (value) => floor - ((value - low) / (high - low)) * (floor - TOP);
    Object.assign(this, { x, y });

    const ticks = timeTicks(start, end, right - left)
      .filter(([t, label]) => x(t) + (LETTER * label.length) / 2 < width);
    const grid = levels.map(([v]) => `M${left} ${y(v)}H${right}`).join("") +
      ticks.map(([t]) => `M${x(t)} ${TOP}V${floor}`).join("");
    this.readout.replaceChildren();
    this.image.replaceChildren(
      svg("path", { class: "grid", d: grid }),
      ...levels.map(([v, label]) => svg("text", { class: "level", x: left - 6, y: y(v) + 4 }, label)),
      ...ticks.map(([t, label]) => svg("text", { class: "tick", x: x(t), y: height - 5 }, label)),
      ...this.marks(marks.filter((mark) => mark.time >= start && mark.time <= end), floor, width),
      ...[...lines].reverse().map(({ name, values }) => // the first lies on top
        svg("path", { class: `line ${name}`, d: pathOf(times, values, x, y) })),
      this.readout,
    );
  }

  marks(marks, floor, width) {
    let free = width; // labels go from the newest back, while there is room
    return [...marks].sort((a, b) => b.time - a.time).map(({ time, label, name, link }) => {
      const at = this.x(time), text = format.shortened(label, 18), half = (LETTER * text.length) / 2;
      const middle = Math.max(half, Math.min(at, width - half)), fits = middle + half <= free;
      if (fits) free = middle - half - 4;
      return svg("a", { class: `mark ${name}`, href: link, tabindex: -1 },
        svg("title", {}, `${label}, ${format.time(time)}`),
        svg("rect", { x: at - 8, y: 0, width: 16, height: floor }),
        svg("path", { d: `M${at} ${TOP - 5}V${floor}` }),
        fits && svg("text", { x: middle, y: TOP - 9 }, text));
    });
  }

  point(event) {
    const { times, lines: [{ values }] } = this.content;
    const at = event.clientX - this.image.getBoundingClientRect().left;
    const away = times.map((t, i) => (values[i] === null ? Infinity : Math.abs(this.x(t) - at)));
    const index = away.indexOf(Math.min(...away));
    if (values[index] === null) return;
    const cx = this.x(times[index]), onLeft = cx > this.box.clientWidth / 2;
    this.readout.replaceChildren(
      svg("circle", { cx, cy: this.y(values[index]), r: 4 }),
      svg("text", { x: cx + (onLeft ? -8 : 8), y: TOP + 14, "text-anchor": onLeft ? "end" : "start" },
        `${format.number(values[index], 6)} at ${format.time(times[index], times.at(-1))}`));
  }
}
