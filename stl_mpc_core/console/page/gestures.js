// The map by pointer, touch and keyboard: pan, zoom, draw and move.
import { byId, oneOf } from "./dom.js";

const HINTS = {
  select: "Drag a thing to move it, or the floor to pan. Scroll to zoom.",
  regions: "Click to add a place, or drag out a box.",
  obstacles: "Drag out a box that no robot may touch.",
  robots: "Click where a robot starts.",
};
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const DRAG_PIXELS = 5;
const rounded = (numbers) => numbers.map((number) => +number.toFixed(2));

// `edit(deed, arguments)` changes the scenario, and `select(thing)` marks one.
export function attachGestures(floor, edit, select) {
  const { canvas } = floor, pointers = new Map();
  let tool, drag = null;
  const chooseTool = oneOf("tool", (chosen) => {
    tool = chosen;
    byId("hint").textContent = HINTS[tool];
    canvas.classList.toggle("drawing", tool !== "select");
  });
  chooseTool("select");

  function draw(from, to) {
    const size = rounded(from.map((start, axis) => Math.max(Math.abs(to[axis] - start), 0.1)));
    const box = { center: rounded(from.map((start, axis) => (start + to[axis]) / 2)), size: from === to ? [1, 1] : size };
    const point = rounded(to);
    edit("add", { kind: tool, value: tool === "robots" ? { start: point } : tool === "regions" && from === to ? point : box });
  }

  function pinch(event, before, now) {
    const other = [...pointers].find(([id]) => id !== event.pointerId)[1];
    const apart = (pixels) => Math.max(Math.hypot(pixels[0] - other[0], pixels[1] - other[1]), 1);
    floor.zoom(apart(now) / apart(before), other);
    drag = floor.draft = null;
  }

  canvas.onpointerdown = (event) => {
    const pixels = [event.offsetX, event.offsetY], from = floor.point(pixels);
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, pixels);
    drag = { pixels, from, thing: tool === "select" && floor.thingAt(from), pans: event.button !== 0 };
    if (tool === "select") select(drag.thing);
  };

  canvas.onpointermove = (event) => {
    const before = pointers.get(event.pointerId), now = [event.offsetX, event.offsetY];
    if (!before) return;
    pointers.set(event.pointerId, now);
    if (pointers.size === 2) return pinch(event, before, now);
    if (!drag || !(drag.moved ||= Math.hypot(now[0] - drag.pixels[0], now[1] - drag.pixels[1]) > DRAG_PIXELS)) return;
    const [[x, y], [toX, toY]] = [drag.from, floor.point(now)];
    if (drag.pans || (tool === "select" && !drag.thing)) return floor.pan([now[0] - before[0], now[1] - before[1]]);
    floor.draft = drag.thing ? { by: rounded([toX - x, toY - y]) } : tool === "robots" ? null : { outline: [[x, y], [toX, y], [toX, toY], [x, toY]] };
    floor.redraw();
  };

  canvas.onpointerup = canvas.onpointercancel = async (event) => {
    const done = event.type === "pointerup" && !drag?.pans && drag;
    pointers.delete(event.pointerId);
    drag = null;
    if (done && tool !== "select") draw(done.from, done.moved ? floor.point([event.offsetX, event.offsetY]) : done.from);
    if (done?.thing && floor.draft) await edit("move", { kind: done.thing.kind, name: done.thing.name, by: floor.draft.by });
    floor.draft = null;
    floor.redraw();
  };

  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    floor.zoom(Math.exp(-Math.sign(event.deltaY) * Math.min(Math.abs(event.deltaY), 100) / 500), [event.offsetX, event.offsetY]);
  }, { passive: false });

  canvas.onkeydown = (event) => {
    const { key } = event, way = ARROWS[key], { kind, name } = (tool === "select" && floor.selected) || {};
    if (way && name) edit("move", { kind, name, by: way.map((each) => each * (event.shiftKey ? 1 : 0.1)) });
    else if (way) floor.pan([-way[0], way[1]].map((each) => each * (event.shiftKey ? 100 : 15)));
    else if (key === "+" || key === "=" || key === "-") floor.zoom(key === "-" ? 0.8 : 1.25);
    else if (key === "Enter") tool === "select" ? select(floor.thingAt(floor.centre)) : draw(floor.centre, floor.centre);
    else if ((key === "Delete" || key === "Backspace") && name) edit("delete", { kind, name });
    else if (key === "Escape") tool === "select" ? select(null) : chooseTool("select");
    else return;
    event.preventDefault();
  };

  canvas.onfocus = canvas.onblur = () => floor.redraw();
  byId("closer").onclick = () => floor.zoom(1.5);
  byId("further").onclick = () => floor.zoom(1 / 1.5);
  byId("fit").onclick = () => floor.fit();
}
