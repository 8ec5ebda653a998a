// The network, with the likely pipes shaded. Pipes are a few long paths under one transform, so
// that thousands of them cost little; only what has a size in pixels is redrawn on a move.

import { byId, say, svg } from "./dom.js";
import * as format from "./format.js";
import { Labels } from "./labels.js";
import { Viewport } from "./viewport.js";

const MOST_NAMED = 60; // with no more sources than this in view, they are named
const MOST_STREETS = 150; // likewise
const LIKELIEST = 0.5; // the best candidates that hold this much are shaded darker
const STRAIGHT = 0.06; // a street is named along its chord if it strays less than this share of it
const PIN = "M0 0l-7 -11a9.5 9.5 0 1 1 14 0z", PIN_HEAD = 17; // pixels above its point
const ROLES = { saw: "sensor", silent: "sensor silent-sensor", unheard: "sensor unheard" };

const segment = (from, to) => `M${from}L${to}`;
const dots = (sources) => sources.map(({ point }) => `M${point}h0`).join("");
const pipesOf = (sources) =>
  dots(sources) + sources.flatMap(({ stretches }) => stretches.map((ends) => segment(...ends))).join("");
const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const short = (name) => format.shortened(name, 22);
const withChance = (name, probability) => `${short(name)} ${format.percent(probability)}`.trim();

// The two ends of each straight run of sources that share a label.
function streetsOf(sources) {
  const runs = new Map();
  for (const { label, point } of sources) {
    if (label) (runs.get(label) ?? runs.set(label, []).get(label)).push(point);
  }
  return [...runs].flatMap(([name, points]) => {
    const farthest = (from) => points.reduce((a, b) => (apart(from, b) > apart(from, a) ? b : a));
    const from = farthest(points[0]), to = farthest(from), length = apart(from, to);
    const strays = ([x, y]) => Math.abs((x - from[0]) * (to[1] - from[1]) - (y - from[1]) * (to[0] - from[0]));
    const isStraight = length > 0 && points.every((point) => strays(point) < STRAIGHT * length ** 2);
    return isStraight ? [{ name, from, to }] : [];
  });
}

export class NetworkMap {
  constructor() {
    const image = byId("map").querySelector("svg");
    [this.shade, this.ground, this.light, this.overlay] = [svg("g"), svg("g"), svg("g"), svg("g")];
    this.world = svg("g", { class: "world" }, this.shade, this.ground, this.light);
    image.append(this.world, this.overlay);
    this.view = new Viewport(image, () => this.draw());
    byId("zoom-in").onclick = () => this.view.zoomBy(2);
    byId("zoom-out").onclick = () => this.view.zoomBy(0.5);
    byId("zoom-all").onclick = () => this.view.showAll();
    byId("zoom-candidates").onclick = () => this.zoomTo([...this.lit, ...this.pins].map(({ point }) => point));
  }

  setNetwork(drawing) {
    byId("network").hidden = !drawing;
    if (drawing === this.drawing) return;
    this.drawing = drawing;
    this.sources = new Map(drawing?.sources.map((source) => [source.id, source]));
    if (!drawing) return;
    const { nodes, pipes, sensors } = drawing;
    const paths = ["", "", "", sensors.map(({ node, point }) => segment(nodes[node], point)).join("")];
    this.below = nodes.map(() => []);
    for (const [from, to, weight] of pipes) {
      paths[weight] += segment(nodes[from], nodes[to]);
      if (weight) this.below[from].push(to);
    }
    this.streets = streetsOf(drawing.sources);
    this.ground.replaceChildren(
      ...paths.map((d, weight) => svg("path", { class: `pipes weight-${weight}`, d })),
      svg("path", { class: "sources", d: dots(drawing.sources) }));
    this.view.setExtent(nodes);
  }

  // Candidates are [{source, probability}], best first; the probability may be null. An incident
  // has `roles`, by sensor, and `next`. The view stays as it is while the `id` does.
  show({ id = null, candidates = [], where = {}, cluster = [], roles = null, next = [] }) {
    if (!this.drawing) return;
    this.where = where;
    this.lit = candidates.filter(({ source }) => this.sources.has(source))
      .map(({ source, probability }) => ({ ...this.sources.get(source), probability }));
    this.sensors = this.drawing.sensors
      .map((sensor) => ({ ...sensor, role: roles ? roles.get(sensor.id) ?? "unheard" : "saw" }));
    this.pins = next.map(({ node }, index) => ({ node, rank: index + 1, point: this.pointOf(node) }))
      .filter(({ point }) => point);
    const named = new Set(this.lit.map((source) => source.id));
    const similar = cluster.filter((each) => this.sources.has(each) && !named.has(each));
    const [likely, possible] = where.wide ? this.tiers() : [[], []];
    this.shade.replaceChildren(
      svg("path", { class: "shade possible", d: pipesOf(possible) }),
      svg("path", { class: "shade likely", d: pipesOf(likely) }));
    const route = this.route();
    this.light.replaceChildren(
      svg("path", { class: "route", d: route }),
      svg("path", { class: "similar", d: dots(similar.map((each) => this.sources.get(each))) }));
    const has = (role) => this.sensors.some((sensor) => sensor.role === role);
    const keys = {
      silent: has("silent"), unheard: has("unheard"), likely: likely.length, possible: possible.length,
      route, candidate: this.lit.length && !where.wide, cluster: similar.length,
    };
    for (const [key, isUsed] of Object.entries(keys)) byId(`${key}-key`).hidden = !isUsed;
    say("sensor-key", roles ? "saw it" : "sensor");
    byId("zoom-candidates").hidden = !this.lit.length;
    if (id === this.id) return this.view.settle();
    Object.assign(this, { id, picked: null });
    this.view.showAll();
  }

  pointOf(node) {
    return this.drawing.nodes[this.drawing.node_ids.indexOf(node)];
  }

  pick(ids) {
    this.picked = ids.length === 1 ? ids[0] : null;
    this.goTo(ids.map((id) => this.sources.get(id)?.point));
  }

  pickNode(node) {
    if (this.drawing) this.goTo([this.pointOf(node)]);
  }

  goTo(points) {
    if (!points.some(Boolean)) return;
    this.zoomTo(points.filter(Boolean));
    byId("map").scrollIntoView({ block: "nearest" });
  }

  zoomTo(points) {
    const aFewStreets = Math.max(2, Math.sqrt(this.drawing.pipes.length) / 4);
    this.view.showPoints(points, aFewStreets);
  }

  tiers() {
    let held = 0;
    const count = this.lit.filter(({ probability }) => (held += probability) - probability < LIKELIEST).length;
    return [this.lit.slice(0, count), this.lit.slice(count)];
  }

  // Every pipe that water takes to the sensors that saw it: from the candidates if they are few,
  // or else from one such sensor to the next.
  route() {
    const { nodes } = this.drawing;
    const ends = this.sensors.filter(({ role }) => role === "saw"), starts = this.where.wide ? ends : this.lit;
    if (!ends.length || (this.where.wide && ends.length === 1)) return "";
    const above = nodes.map(() => []);
    this.below.forEach((tos, from) => tos.forEach((to) => above[to].push(from)));
    const reach = (parts, links) => {
      const reached = new Set(parts.map(({ node }) => node).filter((node) => node !== null));
      for (const node of reached) links[node].forEach((next) => reached.add(next));
      return reached;
    };
    const downstream = reach(starts, this.below), upstream = reach(ends, above);
    const between = [...downstream].flatMap((node) =>
      this.below[node].filter((next) => upstream.has(next)).map((next) => segment(nodes[node], nodes[next])));
    const stubs = [...starts, ...ends.filter(({ node }) => downstream.has(node))]
      .map(({ point, node }) => segment(point, nodes[node] ?? ends[0].point));
    return [...between, ...stubs].join("");
  }

  draw() {
    const { view, drawing, where } = this;
    if (!drawing) return;
    this.world.setAttribute("transform", `translate(${view.onScreen([0, 0])}) scale(${view.scale})`);
    const inView = (parts) => parts.map((part) => ({ ...part, at: view.onScreen(part.point) }))
      .filter(({ at }) => at.every((p, axis) => p >= 0 && p <= view.size[axis]));
    const leaders = new Set([this.picked, ...(where.leaders ?? []).map(([id]) => id)]);
    const circled = inView(this.lit.filter(({ id }) => !where.wide || leaders.has(id)));
    const circledIds = new Set(circled.map(({ id }) => id));
    const others = inView(drawing.sources).filter(({ id }) => !circledIds.has(id));
    const sensors = inView(this.sensors);
    const pins = inView(this.pins) // one that a better one would hide waits for a closer view
      .filter(({ at }, rank, all) => all.slice(0, rank).every((better) => apart(at, better.at) > PIN_HEAD));
    this.world.classList.toggle("crowded", others.length > 2 * MOST_NAMED);
    const radius = ({ probability }) => 4.5 + 7 * Math.sqrt(probability ?? 1);

    const [width, height] = view.size;
    const labels = new Labels(view.size, [[0, height - 32, 140, height], [width - 240, 0, width, 42]]);
    const named = others.length > MOST_NAMED ? [] : others;
    sensors.forEach(({ at }) => labels.keepClear(at, 8));
    pins.forEach(({ at: [x, y] }) => labels.keepClear([x, y - PIN_HEAD], 10));
    circled.forEach((source) => labels.keepClear(source.at, radius(source)));
    named.forEach(({ at }) => labels.keepClear(at, 4));
    const likelyStreets = where.wide && this.picked === null ? where.streets : [];
    if (!likelyStreets.length || named.length) {
      [...circled].sort((a, b) => (b.id === this.picked) - (a.id === this.picked)).forEach((source, rank) =>
        labels.beside(withChance(source.id, source.probability), source.at, radius(source), "name lit", !rank));
    }
    if (drawing.sensors.length > 1) sensors.forEach(({ id, at }) => labels.beside(short(id), at, 8, "name of-sensor"));
    if (where.wide) inView(this.lit).forEach(({ at }) => labels.keepClear(at, 4));
    likelyStreets.forEach(([street, probability], rank) => {
      const places = inView(this.lit.filter(({ label }) => label === street)).map(({ at }) => at);
      const write = (at, must) => labels.beside(withChance(street, probability), at, 8, "name lit", must);
      if (places.length && !places.some((at) => write(at, false))) write(places[0], !rank);
    });
    const streets = this.streets.filter(({ name, from, to }) =>
      !likelyStreets.some(([street]) => street === name) && inView([{ point: from }, { point: to }]).length);
    if (streets.length <= MOST_STREETS) {
      streets.forEach(({ name, from, to }) => labels.along(short(name), view.onScreen(from), view.onScreen(to)));
    }
    named.forEach(({ id, at }) => labels.beside(short(id), at, 4, "name"));

    this.overlay.replaceChildren(
      ...circled.reverse().map((source) => svg("circle",
        { class: source.id === this.picked ? "candidate picked" : "candidate", cx: source.at[0], cy: source.at[1], r: radius(source) },
        svg("title", {}, `${source.id} ${format.percent(source.probability)}`))),
      ...sensors.map(({ id, role, at: [x, y] }) =>
        svg("path", { class: ROLES[role], d: `M${x - 8} ${y}l8 -8l8 8l-8 8z` }, svg("title", {}, id))),
      ...pins.reverse().map(({ node, rank, at }) => svg("g", { class: "pin", transform: `translate(${at})` },
        svg("title", {}, node), svg("path", { d: PIN }), svg("text", { y: 4 - PIN_HEAD }, String(rank)))),
      ...labels.drawn,
      ...this.scaleBar());
  }

  scaleBar() {
    if (!this.drawing.metres) return [];
    const metresAPixel = this.drawing.metres / this.view.scale;
    const metres = format.roundStep(50 * metresAPixel), y = this.view.size[1] - 12;
    const text = metres < 1000 ? `${format.number(metres)} m` : `${format.number(metres / 1000)} km`;
    return [
      svg("path", { class: "scale", d: `M12 ${y - 5}v5h${metres / metresAPixel}v-5` }),
      svg("text", { class: "scale-text", x: 16, y: y - 6 }, text),
    ];
  }
}
