// The service's health, its sensors, and one sensor's live trace.

import { Chart } from "./chart.js";
import { byId, chosen, fill, fillFacts, html, linkTo, say } from "./dom.js";
import * as format from "./format.js";

const VERDICTS = { ok: "Watching", degraded: "Needs attention", failing: "Not reporting" };
const STATES = { // worst first
  failed: "The detector has failed.",
  silent: "Check the sensor's power and its link.",
  clock_stopped: "Samples come, but their time stands still. Check the sensor's clock.",
  out_of_range: "Readings are outside the valid range. The probe may be dry or saturated.",
  stuck: "The reading does not change. The probe may be fouled or broken.",
  warming_up: "The detector is learning the baseline and the noise.",
  ok: "",
};
const SPANS = { 60: "1 min", 600: "10 min", 3600: "1 h", 21600: "6 h", 86400: "24 h", 604800: "7 d" };
const MOST_SAMPLES = 200000; // that the service reads for a trace
const MOST_LISTED = 100;

const trace = new Chart(byId("trace"));
const isWatching = ({ state }) => state === "ok" || state === "warming_up";

function setPill(id, name, text) {
  say(id, text);
  byId(id).className = `pill ${name}`;
}

export function showStatus(status) {
  document.body.classList.remove("stale");
  document.title = status.verdict === "ok" ? "streamloc" : `${VERDICTS[status.verdict]} · streamloc`;
  say("unreachable", null);
  setPill("verdict", status.verdict, VERDICTS[status.verdict]);
  const unlisted = status.problem_count - status.problems.length;
  byId("problems").hidden = !status.problems.length;
  byId("problems").className = `banner ${status.verdict}`;
  fill("problems", [...status.problems, unlisted > 0 && `and ${unlisted} more`], (problems) =>
    problems.map((problem) => problem && html("li", {}, problem)));

  const { inputs, output, outbox } = status;
  const up = inputs.filter(({ connected }) => connected).length;
  const state = (isUp) => (isUp ? "ok" : "failing");
  fill("links", [
    [state(up === inputs.length), inputs.length > 1 ? `${up} of ${inputs.length} inputs connected`
      : `Input ${up ? "connected" : "down"}`, inputs.map(({ name }) => name).join("\n")],
    output ? [state(output.connected), `Output ${output.connected ? "connected" : "down"}`, output.name]
      : [null, "Events are stored only"],
    outbox > 0 && ["degraded", `${format.number(outbox)} waiting to be sent`],
    [null, `Store ${format.fixed(status.store_bytes / 2 ** 20, 1)} MB`],
  ].filter(Boolean), (links) => links.map(([name, text, title = null]) =>
    html("li", { class: name && `dot ${name}`, title }, text)));
}

// `since` is when it last answered, if ever.
export function showUnreachable(since) {
  document.body.classList.add("stale");
  document.title = "Unreachable · streamloc";
  setPill("verdict", "failing", "Unreachable");
  const age = since ? ` What is shown dates from ${format.time(since, Date.now() / 1000)}.` : "";
  say("unreachable", `The service does not answer.${age} This page keeps trying.`);
}

export function showSensors(sensors) {
  const { sensor: current } = chosen();
  byId("sensors").hidden = sensors.length < 2 && !current;
  byId("sensor-filter").hidden = sensors.length < 8;
  say("sensor-count", `${sensors.filter(isWatching).length} of ${sensors.length} watching`);
  const wanted = byId("sensor-filter").value.trim().toLowerCase();
  const rank = ({ state }) => Object.keys(STATES).indexOf(state);
  const order = new Intl.Collator("en", { numeric: true });
  const found = sensors
    .filter(({ id, state }) => id.toLowerCase().includes(wanted) || format.words(state).startsWith(wanted))
    .sort((a, b) => rank(a) - rank(b) || order.compare(a.id, b.id));
  const row = (id, ...cells) => html("a",
    { href: linkTo({ sensor: id, event: null }), "aria-current": id === current && "true" }, ...cells);
  const listed = found.slice(0, MOST_LISTED);
  fill("sensor-list", [listed, found.length, current], () => [
    row(null, html("span", { class: "grow" }, "All sensors")),
    ...listed.map(({ id, state }) => row(id,
      html("bdi", { class: "grow", title: id }, id),
      html("span", { class: `dot quiet ${state}` }, format.words(state)))),
    !found.length && html("p", { class: "message" }, "No sensor matches."),
    found.length > listed.length &&
      html("p", { class: "message" }, `${found.length - listed.length} more. Type to find one.`),
  ]);
}

// Offers the lengths of trace that suit the rate, and returns the one to show.
export function chooseSpan(rate, wanted, onChoice) {
  const all = Object.keys(SPANS).map(Number);
  const suited = all.filter((span) => span * rate >= 30 && span * rate <= MOST_SAMPLES);
  const spans = suited.length ? suited : [rate > 1 ? all[0] : all.at(-1)];
  const span = spans.includes(wanted) ? wanted : spans.find((s) => s * rate >= 3000) ?? spans.at(-1);
  fill("spans", [spans, span], () => spans.map((each) =>
    html("button", { "aria-pressed": String(each === span), onclick: () => onChoice(each) }, SPANS[each])));
  return span;
}

export function showNoTrace(sensor, message) {
  say("live-name", sensor ?? "No sensors yet");
  say("live-state", null);
  say("live-message", message);
  fill("spans", [], () => []);
  trace.show(null);
  fillFacts("health", []);
}

function markOf({ kind, source, where }) {
  if (!source || where.wide) return kind;
  return where.count > 1 ? `${source}?` : source;
}

export function showTrace({ health, times, values, events }, eventId) {
  say("live-name", health.id);
  setPill("live-state", health.state, format.words(health.state));
  const empty = health.last_time === null ? "No sample has arrived yet." : "No stored samples in this time.";
  const lack = times.length ? health.state === "silent" && "Samples have stopped." : empty;
  say("live-message", [lack, STATES[health.state], health.error, health.loss].filter(Boolean).join(" "));
  trace.show({
    times,
    lines: [{ name: "live", values }],
    marks: events.map((event) => ({
      time: event.peak_time,
      label: markOf(event),
      name: `${event.kind} ${event.id === eventId ? "current" : ""}`,
      link: linkTo({ event: event.id }),
    })),
  });
  const rejected = Object.entries(health.rejected).filter(([, count]) => count)
    .map(([reason, count]) => `${format.number(count)} ${format.words(reason)}`).join(", ");
  const hasLag = health.lag !== null && format.isDate(health.last_time);
  fillFacts("health", [
    ["Reading", format.number(values.at(-1) ?? null, 5)],
    ["Baseline", format.number(health.baseline, 5)],
    ["Noise", format.number(health.noise), "Standard deviation, in the sensor's unit"],
    ["Newest sample", format.time(health.last_time, Date.now() / 1000), "On the sensor's clock"],
    [health.lag < -2 ? "Clock ahead" : "Lag", hasLag ? format.duration(Math.abs(health.lag)) : null,
      "The newest sample's time against the service's clock"],
    ["Rate", `${format.number(health.rate)} Hz`],
    ["Samples", format.number(health.samples), "Since the service started"],
    ["Skipped", rejected || "0", "Since the service started"],
  ]);
}
