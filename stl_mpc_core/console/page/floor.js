// Draws the map and what is on it. Points are [x, y] in metres unless they are called pixels.
export const FILLS = { regions: "#58b368", obstacles: "#c8473d" };
const MOST_LABELS = 60, NARROW_PIXELS = 600;
const SELECTED = "#1f5fbf", CLUTTER = "#d9730d", DOCK = "#e0a100", DOOR = "#8a5a2b", FAULT = "#e0001b";
const sameThing = (one, other) => one.kind === other?.kind && one.name === other.name;
const signature = ({ kind, name, outlines, yaw, door, dock }) => JSON.stringify([kind, name, outlines, yaw, door, dock]);

export function middle({ at, outlines }) {
  return at ?? [0, 1].map((axis) => outlines[0].reduce((sum, corner) => sum + corner[axis], 0) / outlines[0].length);
}

export class Floor {
  layers = [];
  palette = [SELECTED];
  bounds = [[0, 0], [10, 10]];
  things = []; // the draft's places, keep-outs and starts
  inForce = null; // the same of the mission that the fleet runs
  moves = []; // that have yet to reach the draft
  live = null; // what moves: robots, signals, clutter and its cell
  rehearsed = null; // the same in a rehearsal, which takes the fleet's place on the map
  isWatching = false; // whether the map is not for editing
  routes = {};
  selected = null;
  gesture = null; // { outline } that is being drawn, or { by } for the selection
  centre = [0, 0];
  scale = 1; // pixels in a metre
  #colours = new Map(); // by robot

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
    if (!this.#colours.has(name)) this.#colours.set(name, this.palette[this.#colours.size % this.palette.length]);
    return this.#colours.get(name);
  }

  pixels([x, y]) {
    return [this.width / 2 + (x - this.centre[0]) * this.scale, this.height / 2 - (y - this.centre[1]) * this.scale];
  }

  point([u, v]) {
    return [this.centre[0] + (u - this.width / 2) / this.scale, this.centre[1] - (v - this.height / 2) / this.scale];
  }

  fit() {
    const [[left, bottom], [right, top]] = this.bounds, { clientWidth, clientHeight } = this.canvas;
    const above = this.isWatching && clientWidth < NARROW_PIXELS ? 0 : 40; // pixels, for the tools
    this.scale = Math.max(Math.min((clientWidth - 24) / (right - left), (clientHeight - 30 - above) / (top - bottom)), 1e-3);
    this.centre = [(left + right) / 2, (bottom + top) / 2 + above / 2 / this.scale];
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
    const things = this.isWatching ? (this.inForce ?? []).filter((thing) => thing.outlines) : this.things.map((thing) => this.#placed(thing));
    return things.findLast(near) ?? things.findLast((thing) => thing.outlines?.some(inside));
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
    const { pen, canvas, width, height } = this, scene = this.rehearsed ?? this.live ?? {};
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(pen, { font: "12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle", lineJoin: "round" });
    this.#drawMap();
    const shapes = this.#shapes(), isCrowded = shapes.length > MOST_LABELS;
    for (const shape of shapes) this.#shape(shape, scene.signals ?? {});
    this.#clutter(scene);
    for (const [name, route] of this.rehearsed ? [] : Object.entries(this.routes)) this.#path(route, this.colour(name) + "b0", 2);
    for (const robot of scene.robots ?? []) this.#leg(robot, scene.robots.length > 12 ? 1 : 2);
    if (this.gesture?.outline) this.#polygon(this.gesture.outline, SELECTED + "33", SELECTED, 1.5);
    for (const shape of shapes.filter((each) => !each.isUnnamed && (!isCrowded || each.isSelected || each.walled))) {
      const foot = Math.min(...shape.outlines[0].map((corner) => corner[1]));
      const remark = shape.walled ? " (in a wall)" : shape.isDraft ? " (draft)" : "";
      this.#label(shape.name + remark, [middle(shape)[0], foot], 9, shape.walled ? FAULT : "#1d2530");
    }
    const moving = new Set(scene.robots?.map(({ name }) => name));
    for (const start of this.things.filter((thing) => thing.at && !(this.isWatching && moving.has(thing.name)))) {
      this.#robot({ ...this.#placed(start), troubled: start.walled }, !moving.has(start.name));
    }
    for (const robot of scene.robots ?? []) this.#robot(robot, true);
    if (canvas.matches(":focus-visible")) this.#label("+", this.centre, 0, "#1d2530");
  }

  // Beside a fleet, what is in force, and on top of that whatever differs in the draft.
  #shapes() {
    const drafted = this.things.filter((thing) => thing.outlines).map((thing) => this.#placed(thing));
    if (!this.inForce || this.rehearsed) return drafted;
    const inForce = this.inForce.filter((thing) => thing.outlines);
    const [real, wanted] = [inForce, drafted].map((things) => new Set(things.map(signature)));
    const marked = drafted.map((thing) => ({ ...thing, isDraft: !real.has(signature(thing)) }));
    const isRedrawn = (old) => drafted.some((thing) => sameThing(thing, old) && String(thing.outlines) === String(old.outlines));
    return [...inForce.filter((old) => !wanted.has(signature(old))).map((old) => ({ ...old, isUnnamed: isRedrawn(old) })), ...marked];
  }

  #shape(shape, signals) {
    const { kind, outlines, yaw, dock, door, walled, isSelected, isDraft } = shape;
    const tint = walled ? FAULT : door ? DOOR : dock ? DOCK : FILLS[kind];
    const opacity = isDraft ? "10" : door && signals[door[0]] ? "18" : door ? "bb" : "55";
    this.pen.setLineDash(isDraft ? [5, 4] : []);
    for (const outline of outlines) this.#polygon(outline, tint + opacity, isSelected ? SELECTED : tint, isSelected || isDraft ? 2 : 1);
    this.pen.setLineDash([]);
    if (yaw !== null) this.#arrow(middle(shape), yaw, "#1d2530", 7);
  }

  #clutter({ clutter = [], cell, unmapped = [] }) {
    for (const outline of unmapped) this.#polygon(outline, CLUTTER + "33", CLUTTER + "66", 1);
    this.pen.fillStyle = CLUTTER;
    const size = Math.max(cell * this.scale, 2);
    for (const [column, row] of clutter) this.pen.fillRect(...this.pixels([column * cell, (row + 1) * cell]), size, size);
  }

  // A robot's way to its next stop, with an arrow at the end. In a rehearsal it is its trail.
  #leg({ name, route }, lineWidth) {
    this.#path(route, this.colour(name) + "b0", lineWidth);
    const end = route.at(-1), before = route.findLast((point) => Math.hypot(point[0] - end[0], point[1] - end[1]) > 0.1);
    if (before && !this.rehearsed) this.#arrow(end, Math.atan2(end[1] - before[1], end[0] - before[0]), this.colour(name), 4 + 2 * lineWidth);
  }

  #arrow(point, angle, fillStyle, size) {
    const { pen } = this, [u, v] = this.pixels(point);
    pen.beginPath();
    for (const turn of [0, 2.5, -2.5]) pen.lineTo(u + size * Math.cos(angle + turn), v - size * Math.sin(angle + turn));
    Object.assign(pen, { fillStyle }).fill();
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

  // Where it is drawn, which differs while it is dragged, and until the server has that.
  #placed(thing) {
    const isSelected = !this.isWatching && sameThing(thing, this.selected);
    const moves = this.moves.filter((move) => sameThing(thing, move)).map(({ by }) => by);
    if (isSelected && this.gesture?.by) moves.push(this.gesture.by);
    if (!moves.length) return { ...thing, isSelected };
    const shift = (point) => moves.reduce(([x, y], [dx, dy]) => [x + dx, y + dy], point);
    return { ...thing, isSelected, at: thing.at && shift(thing.at), outlines: thing.outlines?.map((outline) => outline.map(shift)) };
  }

  #robot({ name, at, radius, isSelected, troubled, silent, level }, isThere) {
    const { pen } = this, size = Math.max(radius * this.scale, this.things.length > MOST_LABELS ? 3 : 6);
    pen.beginPath();
    pen.arc(...this.pixels(at), size, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: silent ? "#b8bfc7" : this.colour(name) + (isThere ? "" : "22") }).fill();
    if (isSelected || troubled) Object.assign(pen, { strokeStyle: troubled ? FILLS.obstacles : SELECTED, lineWidth: 3 }).stroke();
    const text = silent ? `${name}: no word` : level == null ? name : `${name} ${Math.round(100 * level)}%`;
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
