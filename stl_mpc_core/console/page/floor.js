// Draws the map and what is on it. Points are [x, y] in metres unless they are called pixels.
export const FILLS = { regions: "#58b368", obstacles: "#c8473d" };
const MOST_LABELS = 60, SELECTED = "#1f5fbf", CLUTTER = "#d9730d";

export function middle({ at, outlines }) {
  return at ?? [0, 1].map((axis) => outlines[0].reduce((sum, corner) => sum + corner[axis], 0) / outlines[0].length);
}

export class Floor {
  layers = [];
  palette = [SELECTED];
  bounds = [[0, 0], [10, 10]];
  things = []; // places, keep-outs and starts
  scene = {}; // what moves: robots, clutter and its cell, unmapped
  routes = {};
  selected = null;
  draft = null; // { outline } that is being drawn, or { by } for the selection
  centre = [0, 0];
  scale = 1; // pixels in a metre

  constructor(canvas) {
    this.canvas = canvas;
    this.pen = canvas.getContext("2d");
    new ResizeObserver(() => (this.moved ? this.redraw() : this.fit())).observe(canvas);
  }

  open({ layers = [], palette = this.palette }, bounds) {
    Object.assign(this, { layers, palette, bounds: bounds ?? this.bounds });
    for (const layer of layers) layer.image = Object.assign(new Image(), { onload: () => this.redraw(), src: layer.source });
    this.fit();
  }

  colour(name) {
    const index = this.things.filter((thing) => thing.kind === "robots").findIndex((thing) => thing.name === name);
    return this.palette[Math.max(index, 0) % this.palette.length];
  }

  pixels([x, y]) {
    return [this.width / 2 + (x - this.centre[0]) * this.scale, this.height / 2 - (y - this.centre[1]) * this.scale];
  }

  point([u, v]) {
    return [this.centre[0] + (u - this.width / 2) / this.scale, this.centre[1] - (v - this.height / 2) / this.scale];
  }

  fit() {
    const [[left, bottom], [right, top]] = this.bounds, { clientWidth, clientHeight } = this.canvas;
    this.scale = Math.max(Math.min((clientWidth - 24) / (right - left), (clientHeight - 70) / (top - bottom)), 1e-3);
    this.centre = [(left + right) / 2, (bottom + top) / 2 + 20 / this.scale];
    this.moved = false;
    this.redraw();
  }

  pan([right, down]) {
    this.centre = [this.centre[0] - right / this.scale, this.centre[1] + down / this.scale];
    this.moved = true;
    this.redraw();
  }

  zoom(factor, pixels = [this.width / 2, this.height / 2]) {
    const fixed = this.point(pixels);
    this.scale = Math.min(Math.max(this.scale * factor, 0.05), 2000);
    this.pan(this.pixels(fixed).map((now, axis) => pixels[axis] - now));
  }

  // The topmost thing at a point.
  thingAt([x, y]) {
    const inside = (corners) => corners.reduce((odd, [ax, ay], k) => {
      const [bx, by] = corners[(k + 1) % corners.length];
      return odd !== (ay > y !== by > y && x < ax + ((y - ay) * (bx - ax)) / (by - ay));
    }, false);
    const near = (thing) => Math.hypot(x - middle(thing)[0], y - middle(thing)[1]) < Math.max(thing.radius ?? 0, 10 / this.scale);
    return this.things.findLast(near) ?? this.things.findLast((thing) => thing.outlines?.some(inside));
  }

  redraw() {
    this.width = this.canvas.clientWidth;
    this.height = this.canvas.clientHeight;
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.#draw();
    });
  }

  #draw() {
    const { pen, canvas, width, height } = this, { robots, clutter = [], cell, unmapped = [] } = this.scene;
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(pen, { font: "12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle", lineJoin: "round" });
    this.#drawMap();
    const shapes = this.things.filter((thing) => thing.outlines).map((thing) => this.#placed(thing));
    const starts = this.things.filter((thing) => thing.at).map((thing) => this.#placed(thing));
    for (const { kind, outlines, isSelected } of shapes) {
      for (const outline of outlines) this.#polygon(outline, FILLS[kind] + "55", isSelected ? SELECTED : FILLS[kind], isSelected ? 2.5 : 1);
    }
    for (const outline of unmapped) this.#polygon(outline, CLUTTER + "33", CLUTTER + "66", 1);
    pen.fillStyle = CLUTTER;
    for (const [column, row] of clutter) {
      const size = Math.max(cell * this.scale, 2);
      pen.fillRect(...this.pixels([column * cell, (row + 1) * cell]), size, size);
    }
    const routes = robots ? robots.map(({ name, route }) => [name, route ?? []]) : Object.entries(this.routes);
    for (const [name, route] of routes) this.#path(route, this.colour(name) + "b0", routes.length > 12 ? 1 : 2);
    if (this.draft?.outline) this.#polygon(this.draft.outline, SELECTED + "33", SELECTED, 1.5);
    for (const shape of shapes.length <= MOST_LABELS ? shapes : shapes.filter((shape) => shape.isSelected)) {
      const foot = Math.min(...shape.outlines[0].map((corner) => corner[1]));
      this.#label(shape.name, [middle(shape)[0], foot], 9, "#1d2530");
    }
    for (const start of starts) {
      const hasLeft = robots?.some(({ name }) => name === start.name);
      this.#robot({ ...start, isSelected: start.isSelected && !hasLeft }, !hasLeft);
    }
    for (const robot of robots ?? []) this.#robot({ radius: starts.find(({ name }) => name === robot.name)?.radius ?? 0, ...robot }, true);
    if (canvas.matches(":focus-visible")) this.#label("+", this.centre, 0, "#1d2530");
  }

  #drawMap() {
    const { pen, scale } = this, [[left, bottom], [right, top]] = this.bounds;
    this.#polygon([[left, bottom], [right, bottom], [right, top], [left, top]], "white", "#c3cad2", 1);
    for (const { image, origin: [x, y, yaw], resolution } of this.layers) {
      pen.save();
      pen.translate(...this.pixels([x, y]));
      pen.rotate(-yaw);
      pen.scale(resolution * scale, -resolution * scale);
      Object.assign(pen, { imageSmoothingEnabled: resolution * scale < 1 }).drawImage(image, 0, 0);
      pen.restore();
    }
    const metres = [1, 2, 5, 10].map((k) => k * 10 ** Math.floor(Math.log10(50 / scale))).find((each) => each * scale >= 50);
    const corner = this.point([this.width - 16, 64]);
    this.#path([corner, [corner[0] - metres, corner[1]]], "#5b6673", 2);
    this.#label(`${+metres.toPrecision(1)} m`, [corner[0] - metres / 2, corner[1]], 10, "#5b6673");
  }

  // Where it is drawn, which differs while it is dragged.
  #placed(thing) {
    const isSelected = thing.name === this.selected?.name && thing.kind === this.selected.kind;
    const [dx, dy] = (isSelected && this.draft?.by) || [0, 0], shift = ([x, y]) => [x + dx, y + dy];
    return { ...thing, isSelected, at: thing.at && shift(thing.at), outlines: thing.outlines?.map((outline) => outline.map(shift)) };
  }

  #robot({ name, at, radius, isSelected, troubled, level }, isThere) {
    const { pen } = this, size = Math.max(radius * this.scale, this.things.length > MOST_LABELS ? 3 : 6);
    pen.beginPath();
    pen.arc(...this.pixels(at), size, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: this.colour(name) + (isThere ? "" : "22") }).fill();
    if (isSelected || troubled) Object.assign(pen, { strokeStyle: troubled ? FILLS.obstacles : SELECTED, lineWidth: 3 }).stroke();
    const text = level == null ? name : `${name} ${Math.round(100 * level)}%`;
    if (isSelected || (isThere && this.things.length <= MOST_LABELS)) this.#label(text, at, -size - 9, this.colour(name));
  }

  #path(points, strokeStyle, lineWidth, closed = false) {
    this.pen.beginPath();
    for (const point of points) this.pen.lineTo(...this.pixels(point));
    if (closed) this.pen.closePath();
    Object.assign(this.pen, { strokeStyle, lineWidth }).stroke();
  }

  #polygon(corners, fillStyle, strokeStyle, lineWidth) {
    this.#path(corners, strokeStyle, lineWidth, true);
    Object.assign(this.pen, { fillStyle }).fill();
  }

  #label(text, point, down, fillStyle) {
    const [u, v] = this.pixels(point);
    Object.assign(this.pen, { strokeStyle: "white", lineWidth: 3 }).strokeText(text, u, v + down);
    Object.assign(this.pen, { fillStyle }).fillText(text, u, v + down);
  }
}
