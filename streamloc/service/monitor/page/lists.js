// The lists of incidents and of events, newest first, a page at a time.

import { byId, fill, html, linkTo, say } from "./dom.js";
import * as format from "./format.js";

export class PagedList {
  // `name` is the list's key in the service's answer, and starts the ids of its parts.
  constructor(name, listId, refresh) {
    Object.assign(this, { name, listId, newestId: null, older: null, answer: {} });
    this.rewind();
    const turn = (change) => () => {
      change();
      this.older = null;
      refresh();
    };
    byId(`${name}-older`).onclick = turn(() => this.older !== null && this.cursors.push(this.older));
    byId(`${name}-newer`).onclick = turn(() => this.cursors.pop());
  }

  rewind() {
    this.cursors = []; // one for each page before the one shown
  }

  async load(ask) {
    this.page = this.cursors.length + 1;
    const { data } = (this.answer = await ask(this.cursors.at(-1)));
    if (data && this.page === 1) this.newestId = data[this.name][0]?.id ?? null;
    if (this.page === this.cursors.length + 1) this.older = data?.older ?? null;
    return this.answer;
  }

  find(isWanted) {
    return this.answer.data?.[this.name].find(isWanted);
  }

  // `context` is all that `rowOf` depends on.
  show(context, rowOf) {
    const { name, page, answer: { data, error } } = this;
    const items = data?.[name] ?? [], older = data?.older ?? null;
    say(`${name}-message`, error ?? (!items.length && "None yet."));
    fill(this.listId, [items, context], () => items.map(rowOf));
    byId(`${name}-pager`).hidden = page === 1 && older === null;
    byId(`${name}-newer`).disabled = page === 1;
    byId(`${name}-older`).disabled = older === null;
    say(`${name}-page`, `Page ${page}`);
  }
}

// A title, its probability, what else it may be, and a hint. A wide set leads with a name only if
// that is more likely than not.
function gist({ source, where: { count, wide, leaders, streets, length, label } }) {
  if (!source) return ["Unexplained", null];
  const named = label ? `${source}, ${label}` : source;
  if (!wide) return [named, leaders[0]?.[1] ?? null, count > 1 && `or ${count - 1} more`];
  const [name, probability] = streets[0] ?? leaders[0] ?? [];
  if (probability > 0.5) return [name, probability, length];
  return [`One of ${format.number(count)} sources`, null, length, name && `${name} ${format.percent(probability)}`];
}

function row(item, link, isCurrent, notes) {
  const [title, probability, more, hint] = gist(item);
  const note = [...notes, hint, item.in_outbox && "not yet sent"].filter(Boolean).join(" · ");
  return html("a",
    {
      class: item.kind,
      href: link,
      "aria-current": isCurrent && "true",
      onclick: () => byId("event-title").scrollIntoView({ block: "nearest" }),
    },
    html("span", { class: "grow" },
      html("bdi", { class: "title" }, title),
      html("small", {}, format.time(item.peak_time)),
      note && html("small", {}, note)),
    html("span", { class: "odds" }, format.percent(probability), more && html("small", {}, more)));
}

export const eventRow = (event, currentId, namesSensors) =>
  row(event, linkTo({ event: event.id }), event.id === currentId, [namesSensors && event.sensor]);

export const incidentRow = (incident, currentId) =>
  row(incident, linkTo({ incident: incident.id, event: null, sensor: null }), incident.id === currentId,
    [format.counted(incident.events.length, "sensor")]);
