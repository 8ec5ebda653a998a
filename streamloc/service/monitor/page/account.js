// The account of one event or one incident: what it was, where from, and what to do.

import { Chart } from "./chart.js";
import { byId, fillFacts, html, say } from "./dom.js";
import * as format from "./format.js";
import { NetworkMap } from "./map.js";

const pulse = new Chart(byId("pulse"));
const map = new NetworkMap();

const UNEXPLAINED = "No source's pulse fits this signal, so no source is named. It may be a " +
  "disturbed probe, a release of another shape, or a network that needs calibrating.";
const CHANGED = "The network file has changed since then. The map shows it as it is now.";
const FOR_THE_BEST = "Estimated, for the likeliest source";

// In each of these, `drawn` is the service's answer for the map: {data} or {error}.
export function showNothing(kind, error, drawn) {
  showFrame(drawn, null);
  map.show({});
  say("event-title", error ? `The ${kind} cannot be shown` : `No ${kind}s yet`);
  say("event-message", error ?? (kind === "event"
    ? "When a pulse passes, its fit and its likely sources appear here."
    : "When a pulse passes, the sensors that saw it and the likely pipes appear here."));
  say("advice", null);
  fillFacts("event-facts", []);
}

export function showEvent(event, drawn) {
  const drawing = showFrame(drawn, "event");
  // With probabilities, the rest of the cluster has been weighed and found unlikely.
  const cluster = event.candidates ? [] : event.cluster ?? [];
  map.show({ id: event.id, candidates: candidatesOf(event), where: event.where, cluster });
  showSources(event, drawing);
  say("advice", event.where.wide && event.advice);
  say("event-message", [
    ...caveatsOf(event, event.settings?.network_fingerprint, drawing),
    event.kind === "release" && !event.candidates && "The MVDR method names one source and gives no " +
      "probability. Sources with a similar pulse are easily taken for it.",
    !event.times.length && "Its samples are no longer stored.",
  ].filter(Boolean).join(" "));
  const hasTravel = event.release_time !== null && !event.where.wide;
  fillFacts("event-facts", [
    ["Sensor", event.sensor],
    ["Peak", format.time(event.peak_time)],
    ...releaseFacts(event, event.peak_time, drawing),
    ["Travel", hasTravel ? format.duration(event.peak_time - event.release_time) : null,
      "From the release to the peak"],
    ["Peak/noise", format.number(event.peak_to_noise), "The power ratio that crossed the threshold"],
  ]);
  const lines = [{ name: "measured", values: event.values }];
  if (event.fit) lines.push({ name: "fit", values: event.fit });
  pulse.show({ times: event.times, lines });
  byId("fit-key").hidden = !event.fit;
  showNext([]);
  showSettings("Settings and id", { id: event.id, ...event.settings });
}

export function showIncident(incident, drawn) {
  const drawing = showFrame(drawn, "incident");
  const { id, revision, where, next, sightings: [first] } = incident;
  const roles = new Map(incident.roles);
  map.show({ id, candidates: candidatesOf(incident), where, roles, next });
  showSources(incident, drawing);
  say("advice", where.wide && !next.length && incident.advice);
  say("event-message", caveatsOf(incident, incident.fingerprint, drawing).filter(Boolean).join(" "));
  fillFacts("event-facts", [
    ["First seen", format.time(first.peak_time)],
    ...releaseFacts(incident, first.peak_time, drawing),
  ]);
  showNext(next);
  const unheard = (drawing?.sensors ?? []).map((sensor) => sensor.id).filter((name) => !roles.has(name));
  say("no-evidence", unheard.length && `No evidence from ${unheard.join(", ")}. Silence counts once ` +
    "a working sensor is sure that it missed nothing, so the candidates may still become fewer.");
  showSettings("Id and revision", { id, revision });
}

function showFrame({ data: drawing = null, error }, kind) {
  byId("event-body").hidden = !kind;
  byId("one-pulse").hidden = kind !== "event";
  byId("evidence").hidden = kind !== "incident";
  map.setNetwork(drawing);
  say("map-note", drawing?.schematic && "Schematic, not to scale: the network file has too few coordinates.");
  say("map-message", error);
  return drawing;
}

const candidatesOf = ({ candidates, source }) => candidates ?? (source ? [{ source, probability: null }] : []);

const sumOf = (candidates) => candidates.reduce((sum, { probability }) => sum + probability, 0);

const caveatsOf = ({ kind }, fingerprint, drawing) =>
  [kind !== "release" && UNEXPLAINED, fingerprint && drawing && fingerprint !== drawing.fingerprint && CHANGED];

function titleOf({ kind, source, where }) {
  if (kind !== "release") return "Unexplained anomaly";
  if (where.count > 1) return `Release, likely from ${where.headline}`;
  return `Release, likely from ${source}${where.label ? `, ${where.label}` : ""}`;
}

function releaseFacts({ release_time: time, duration, amount, where }, peak, drawing) {
  let released = format.time(time, peak);
  if (released && where.wide) released = `about ${released.replace(/:\d\d$/, "")}`;
  const unit = !drawing || drawing.sensors[0].counts ? "Amount" : "Amount (reading × m³)";
  return [
    ["Released", released, FOR_THE_BEST],
    ["Lasted", duration === null ? null : format.duration(duration), "Estimated"],
    [unit, format.number(amount), FOR_THE_BEST],
  ];
}

function chanceRow(title, detail, probability, ids) {
  const share = html("span"), isDrawn = ids.some((id) => map.sources.has(id));
  share.style.width = `${100 * probability}%`;
  return html("button", { disabled: !isDrawn, onclick: () => map.pick(ids), title: isDrawn && "Show on the map" },
    html("span", { class: "grow" }, html("bdi", { class: "title" }, title), html("small", {}, detail)),
    probability !== null && html("span", { class: "bar" }, share),
    html("span", { class: "odds" }, format.percent(probability)));
}

// The rest have a row too, so that the first street is not taken for the answer.
function streetRows(streets, candidates) {
  const streetOf = ({ source }) => map.sources.get(source)?.label;
  const row = (name, probability, members) => chanceRow(name,
    members.length && format.counted(members.length, "candidate"), probability, members.map(({ source }) => source));
  const named = new Set(streets.map(([street]) => street));
  const rest = candidates.filter((each) => !named.has(streetOf(each)));
  return [
    ...streets.map(([street, probability]) => row(street, probability, candidates.filter((each) => streetOf(each) === street))),
    ...(rest.length ? [row("Elsewhere", sumOf(rest), rest)] : []),
  ];
}

// A short set is listed. Of a wide one, only the streets or sources that stand out are.
function showSources(finding, drawing) {
  const candidates = candidatesOf(finding), { wide, leaders, streets } = finding.where;
  const sourceRow = ({ source, probability }) => chanceRow(source,
    map.sources.get(source)?.where ?? (drawing && "no longer in the network"), probability, [source]);
  const total = sumOf(candidates);
  let rows = streetRows(streets, candidates), title = "Likeliest streets";
  if (!wide || !streets.length) {
    rows = candidates.slice(0, wide ? leaders.length : Infinity).map(sourceRow);
    title = wide ? "Likeliest sources" : "Source";
  }
  const inAll = `${format.number(candidates.length)} candidates, ${format.percent(total)} in all`;
  say("event-title", titleOf(finding));
  say("candidates-title", rows.length && (!wide && rows.length > 1 ? inAll : title));
  byId("candidates").replaceChildren(...rows);
  byId("candidates").scrollTop = 0;
  byId("all").hidden = !wide;
  say("all-title", `The ${inAll}`);
  byId("all-candidates").replaceChildren(...(wide ? candidates.map(sourceRow) : []));
}

function showNext(manholes) {
  say("next-title", manholes.length && "If it comes again, measure at");
  byId("next").replaceChildren(...manholes.map(({ node, label, where, chance = null, ...left }, index) => {
    const outcomes = left.if_seen !== undefined &&
      `About ${format.fixed(left.if_seen, 0)} candidates stay if a probe here sees it, and ` +
      `${format.fixed(left.if_not_seen, 0)} if not`;
    return html("button", { onclick: () => map.pickNode(node), title: outcomes },
      html("span", { class: "rank" }, String(index + 1)),
      html("span", { class: "grow" },
        html("bdi", { class: "title" }, label ? `${node}, ${label}` : node),
        html("small", {}, where)),
      chance !== null && html("span", { class: "odds" }, format.percent(chance), html("small", {}, "to see it")));
  }));
}

function showSettings(title, settings) {
  say("settings-title", title);
  fillFacts("settings", Object.entries(settings)
    .map(([name, value]) => [format.words(name), value === null ? null : String(value)]));
}
