// Names on the map, each where nothing else is.

import { svg } from "./dom.js";

const LINE = 15; // pixels
const FONTS = { name: "11.5px", "name street": "italic 10.5px" }, BOLD = "600 12px";

const ruler = document.createElement("canvas").getContext("2d");

function widthOf(text, name) {
  ruler.font = `${FONTS[name] ?? BOLD} system-ui, sans-serif`;
  return ruler.measureText(text).width + 2;
}

const around = ([x, y], reach) => [x - reach, y - reach, x + reach, y + reach];

// Boxes are [left, top, right, bottom].
export class Labels {
  constructor(size, taken) {
    Object.assign(this, { size, taken, drawn: [] });
  }

  keepClear(point, reach) {
    this.taken.push(around(point, reach));
  }

  isInView = (b) => b[0] >= 0 && b[1] >= 0 && b[2] <= this.size[0] && b[3] <= this.size[1];

  isFree = (b) => !this.taken.some((t) => b[0] < t[2] && t[0] < b[2] && b[1] < t[3] && t[1] < b[3]);

  // Beside, above or below its point, if any is free. One that `must` show may cover others.
  beside(text, [x, y], reach, name, must = false) {
    const width = widthOf(text, name);
    const centred = Math.max(Math.min(x - width / 2, this.size[0] - width - 1), 0);
    const boxes = [reach + 3, reach + 12].flatMap((gap) => [
      [x + gap, y - LINE / 2], [x - gap - width, y - LINE / 2],
      [centred, y - gap - LINE], [centred, y + gap],
    ]).map(([left, top]) => [left, top, left + width, top + LINE]).filter(this.isInView);
    // Further off, a name may seem to belong to another street, so only these few go there.
    const box = boxes.slice(0, must || name === "name of-sensor" ? 8 : 4).find(this.isFree) ?? (must && boxes[0]);
    if (!box) return false;
    this.taken.push(box);
    this.drawn.push(svg("text", { class: name, x: box[0] + 1, y: box[3] - 3.5 }, text));
    return true;
  }

  // Along a street that runs from one point to the other, if it is long enough.
  along(text, from, to) {
    const width = widthOf(text, "name street");
    const [[x0, y0], [x1, y1]] = from[0] <= to[0] ? [from, to] : [to, from];
    const length = Math.hypot(x1 - x0, y1 - y0);
    if (length < width) return;
    const [dx, dy] = [(x1 - x0) / length, (y1 - y0) / length], lift = LINE / 2;
    const [x, y] = [(x0 + x1) / 2 + lift * dy, (y0 + y1) / 2 - lift * dx];
    const boxes = [-0.45, -0.3, -0.15, 0, 0.15, 0.3, 0.45]
      .map((part) => around([x + part * width * dx, y + part * width * dy], lift - 2));
    if (!boxes.every((box) => this.isInView(box) && this.isFree(box))) return;
    this.taken.push(...boxes);
    const transform = `translate(${x} ${y}) rotate(${(Math.atan2(dy, dx) * 180) / Math.PI})`;
    this.drawn.push(svg("text", { class: "name street", y: 3, transform }, text));
  }
}
