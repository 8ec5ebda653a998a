// An incident's traces on one time axis, upstream first, so that the pulse is seen to travel.

import { pathOf, timeTicks, valueRange } from "./chart.js";
import { byId, fill, html, linkTo, svg } from "./dom.js";
import * as format from "./format.js";

const WIDTH = 1000, HEIGHT = 100; // of a strip's own units, which are stretched to its box
const CALM = 3; // a silent trace gets this many times its range, so that noise looks like no pulse
const AXIS_SHARE = 0.7; // of a row's width

export function showWitnesses({ data, error }, { release_time: released }) {
  const pixels = AXIS_SHARE * byId("lead").clientWidth;
  fill("witnesses", [data, error, released, pixels], () => {
    if (!data) return [html("p", { class: "message" }, error)];
    const { start, end, saw, silent } = data;
    const share = (time) => (time - start) / (end - start);
    const ticks = timeTicks(start, end, 0.8 * pixels).filter(([t]) => share(t) > 0.05 && share(t) < 0.95);
    const strip = (trace, room) => html("span", { class: "strip" },
      svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": "true" },
        svg("path", { class: "grid", d: ticks.map(([t]) => `M${WIDTH * share(t)} 0V${HEIGHT}`).join("") }),
        released !== null && svg("path", { class: "released", d: `M${WIDTH * share(released)} 0V${HEIGHT}` },
          svg("title", {}, "The estimated time of release")),
        svg("path", { class: "line", d: lineOf(trace, share, room) })),
      !trace.times.length && html("small", {}, "no samples stored"));
    return [
      ...saw.map((trace) => html("a", { class: "witness saw", href: linkTo({ event: trace.event }), title: "Show its event" },
        html("span", {},
          html("bdi", { class: "key sensor title" }, trace.sensor),
          html("small", {}, format.time(trace.peak_time, saw[0].peak_time))),
        strip(trace, 1))),
      ...silent.map((trace) => html("div", { class: "witness silent-sensor", title: "It was working, and saw nothing" },
        html("span", {}, html("bdi", { class: "key sensor silent-sensor" }, trace.sensor)),
        strip(trace, CALM))),
      html("div", { class: "witness axis" }, html("span"), html("span", { class: "strip" },
        svg("svg", {}, ...ticks.map(([t, label]) =>
          svg("text", { class: "tick", x: `${100 * share(t)}%`, y: 14 }, label))))),
    ];
  });
}

function lineOf({ times, values }, share, room) {
  const [low, high] = valueRange([{ values }]), middle = (low + high) / 2;
  const y = (value) => HEIGHT * (0.5 - (value - middle) / (room * (high - low)));
  return pathOf(times, values, (time) => WIDTH * share(time), y);
}
