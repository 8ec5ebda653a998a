// Asks the service, one request at a time, and hands its answers to the panels.

import { asQuery, byId, chosen, linkTo, say } from "./dom.js";
import { showEvent, showIncident, showNothing } from "./account.js";
import { chooseSpan, showNoTrace, showSensors, showStatus, showTrace, showUnreachable } from "./health.js";
import { PagedList, eventRow, incidentRow } from "./lists.js";
import { showWitnesses } from "./witnesses.js";

const POLL = 2000, PATIENCE = 10000; // milliseconds
const GROWTH = 10000; // between readings of an incident's traces, while they still grow
const TRACE_REFRESHES = 1800; // in a trace's length, so that a long one is read seldom

const state = {
  sensors: [],
  firstOfSeveral: null, // a sensor whose network has several, if there is one
  started: null,
  answeredAt: null,
  scope: chosen().sensor,
  span: null,
  // What was last fetched, and for what.
  event: { key: null },
  map: { key: null },
  trace: { key: null },
  witnesses: { key: null },
  drawn: null,
};
const events = new PagedList("events", "event-list", refresh);
const incidents = new PagedList("incidents", "incident-list", refresh);

class Unreachable extends Error {}

// Gives {data}, or {error} where the service answers with a refusal.
async function ask(name, parameters = {}) {
  try {
    const signal = AbortSignal.timeout(name === "map" ? 6 * PATIENCE : PATIENCE);
    const response = await fetch(`monitor/${name}?${asQuery(parameters)}`, { signal });
    return response.ok ? { data: await response.json() } : { error: await response.text() };
  } catch (cause) {
    throw new Unreachable(name, { cause });
  }
}

// Keeps a good answer for as long as the parameters and `version` stay the same.
async function remembered(name, parameters, version = null) {
  const key = JSON.stringify([parameters, version]);
  if (state[name].key !== key || state[name].error) state[name] = { key, ...(await ask(name, parameters)) };
  return state[name];
}

async function refreshEventList(choice, isShown) {
  if (choice.sensor !== state.scope) events.rewind();
  state.scope = choice.sensor;
  const { error } = await events.load((before) => ask("events", { sensor: choice.sensor, before }));
  const id = isShown ? choice.event ?? events.newestId : null;
  const namesSensors = !choice.sensor && state.sensors.length > 1;
  say("events-scope", choice.sensor);
  events.show([id, choice.sensor, namesSensors], (event) => eventRow(event, id, namesSensors));
  return { id, error };
}

async function refreshIncidentList(choice, isShown) {
  const { error } = await incidents.load((before) => ask("incidents", { before }));
  const id = isShown ? choice.incident ?? incidents.newestId : null;
  incidents.show(id, (incident) => incidentRow(incident, id));
  return { id, error };
}

async function refreshTrace(id, eventId) {
  const sensor = state.sensors.find((each) => each.id === id);
  if (!sensor) {
    return showNoTrace(id, id ? "The service is not watching this sensor."
      : "A sensor appears here when its first message arrives.");
  }
  const seconds = chooseSpan(sensor.rate, state.span, (span) => {
    state.span = span;
    refresh();
  });
  const period = Math.floor(Date.now() / Math.min((1000 * seconds) / TRACE_REFRESHES, 30000));
  const { data, error } = await remembered("trace", { sensor: id, seconds }, [period, sensor.state, events.newestId]);
  if (data) showTrace(data, eventId);
  else showNoTrace(id, error);
}

// So that a poll disturbs no zoom or scroll.
function isNew(...keys) {
  const drawn = JSON.stringify(keys), wasDrawn = state.drawn;
  state.drawn = drawn;
  return drawn !== wasDrawn;
}

async function refreshEvent({ id, error }, choice) {
  const event = id ? await remembered("event", { id }) : { error };
  const sensor = event.data?.sensor ?? choice.sensor ?? state.sensors[0]?.id ?? null;
  await refreshTrace(sensor, id);
  const map = sensor ? await remembered("map", { sensor }) : {};
  if (!isNew("event", event.key, event.error, map.key, map.error)) return;
  if (event.data) showEvent(event.data, map);
  else showNothing("event", event.error, map);
}

async function refreshIncident({ id, error }) {
  const incident = id ? await ask("incident", { id }) : { error }; // it may have been revised
  const sensor = incident.data?.sightings[0].sensor ?? state.firstOfSeveral;
  const map = sensor ? await remembered("map", { sensor, whole: 1 }) : {};
  if (incident.data) {
    const period = state.witnesses.data?.growing === false ? null : Math.floor(Date.now() / GROWTH);
    showWitnesses(await remembered("witnesses", { id: incident.data.id }, [incident.data.revision, period]), incident.data);
  }
  if (isNew("incident", incident.data?.id, incident.data?.revision, incident.error, map.key, map.error)) {
    if (incident.data) showIncident(incident.data, map);
    else showNothing("incident", incident.error, map);
  }
  await refreshTrace(sensor, null);
}

async function refreshAll() {
  const status = await ask("status");
  if (!status.data) throw new Unreachable(status.error); // a proxy answers for it
  if (status.data.started !== state.started) state.map.key = state.drawn = null; // a new network?
  Object.assign(state, { sensors: status.data.sensors, started: status.data.started, answeredAt: Date.now() / 1000 });
  showStatus(status.data);
  showSensors(state.sensors);
  const choice = chosen();
  state.firstOfSeveral = status.data.first_of_several;
  const hasIncidents = state.firstOfSeveral !== null || choice.incident !== null;
  const showsIncident = hasIncidents && choice.event === null && choice.sensor === null;
  byId("incidents").hidden = !hasIncidents;
  document.body.classList.toggle("has-incidents", hasIncidents);
  byId("follow").hidden = !choice.event && !choice.incident;
  byId("follow").href = linkTo({ event: null });
  const incident = hasIncidents && await refreshIncidentList(choice, showsIncident);
  const event = await refreshEventList(choice, !showsIncident);
  const whole = incidents.find((each) => each.events.includes(event.id));
  byId("to-incident").hidden = !whole;
  if (whole) byId("to-incident").href = `#${asQuery({ incident: whole.id })}`;
  await (showsIncident ? refreshIncident(incident) : refreshEvent(event, choice));
}

let timer, isBusy = false, isWanted = false;

async function refresh() {
  isWanted = true;
  if (isBusy) return;
  isBusy = true;
  clearTimeout(timer);
  try {
    while (isWanted) {
      isWanted = false;
      await refreshAll();
    }
  } catch (error) {
    if (!(error instanceof Unreachable)) throw error;
    showUnreachable(state.answeredAt);
  } finally {
    isBusy = false;
    timer = setTimeout(refresh, document.hidden ? 15 * POLL : POLL);
  }
}

byId("follow").onclick = () => [events, incidents].forEach((list) => list.rewind());
byId("sensor-filter").oninput = () => showSensors(state.sensors);
addEventListener("hashchange", refresh);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
say("zone", `Dates are in this browser's time zone, ${Intl.DateTimeFormat().resolvedOptions().timeZone}. ` +
  "Times in seconds are on the sensor's own clock.");
refresh();
