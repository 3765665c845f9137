// The map by pointer, touch and keyboard: pan, zoom, draw and move.
import { byId, oneOf } from "./dom.js";

const HINTS = {
  select: "Drag a thing to move it, or the floor to pan. Scroll to zoom.",
  regions: "Click to add a place, or drag out a box.",
  obstacles: "Drag out a box that no robot may touch.",
  robots: "Click where a robot starts.",
};
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const DRAG_PIXELS = 5, DOUBLE_CLICK_MS = 600;
const rounded = (numbers) => numbers.map((number) => +number.toFixed(2));

// `select(thing)` marks one for editing, and `pick(thing)` takes one that is clicked while the map is only watched.
export function attachGestures(floor, draft, select, pick) {
  const { canvas } = floor, pointers = new Map();
  let chosenTool, drag = null, lastClick = { time: -Infinity };
  const toolNow = () => (floor.isWatching || floor.rehearsed ? "watch" : chosenTool);
  const chooseTool = oneOf("tool", (chosen) => {
    chosenTool = chosen;
    byId("hint").textContent = HINTS[chosen];
    canvas.classList.toggle("drawing", chosen !== "select");
  });
  chooseTool("select");

  function draw(from, to) {
    const size = rounded(from.map((start, axis) => Math.max(Math.abs(to[axis] - start), 0.1)));
    const box = { center: rounded(from.map((start, axis) => (start + to[axis]) / 2)), size: from === to ? [1, 1] : size };
    const point = rounded(to), tool = chosenTool;
    draft.edit("add", { kind: tool, value: tool === "robots" ? { start: point } : tool === "regions" && from === to ? point : box });
  }

  function pinch(event, before, now) {
    const other = [...pointers].find(([id]) => id !== event.pointerId)[1];
    const apart = (pixels) => Math.max(Math.hypot(pixels[0] - other[0], pixels[1] - other[1]), 1);
    floor.zoom(apart(now) / apart(before), other);
    drag = floor.gesture = null;
  }

  canvas.onpointerdown = (event) => {
    const pixels = [event.offsetX, event.offsetY], from = floor.point(pixels);
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, pixels);
    const tool = toolNow(), thing = floor.thingAt(from);
    // A finger moves only what it has tapped before, or every pan across a place would drag that along.
    const grabs = tool === "select" && thing && (event.pointerType !== "touch" || thing.isSelected);
    const pans = event.button !== 0 || (!grabs && (tool === "select" || tool === "watch"));
    drag = { tool, pixels, from, thing, grabs, pans };
    if (!grabs) return;
    select(thing);
    drag.held = floor.selected; // which follows a new name that is applied during the drag
  };

  canvas.onpointermove = (event) => {
    const before = pointers.get(event.pointerId), now = [event.offsetX, event.offsetY];
    if (!before) return;
    pointers.set(event.pointerId, now);
    if (pointers.size === 2) return pinch(event, before, now);
    if (!drag || !(drag.moved ||= Math.hypot(now[0] - drag.pixels[0], now[1] - drag.pixels[1]) > DRAG_PIXELS)) return;
    const [[x, y], [toX, toY]] = [drag.from, floor.point(now)];
    if (drag.pans) return floor.pan([now[0] - before[0], now[1] - before[1]]);
    floor.gesture = drag.grabs ? { by: rounded([toX - x, toY - y]) } : drag.tool === "robots" ? null : { outline: [[x, y], [toX, y], [toX, toY], [x, toY]] };
    floor.redraw();
  };

  function use(tool, point, thing) {
    if (tool === "select") select(thing);
    else if (tool !== "watch") draw(point, point);
    else if (thing && floor.isWatching) pick(thing);
  }

  function click({ tool, pixels, from, thing }, time) {
    const isSecond = time - lastClick.time < DOUBLE_CLICK_MS && Math.hypot(pixels[0] - lastClick.pixels[0], pixels[1] - lastClick.pixels[1]) <= DRAG_PIXELS;
    lastClick = { time, pixels };
    if (!isSecond) use(tool, from, thing);
  }

  canvas.onpointerup = canvas.onpointercancel = (event) => {
    const done = event.type === "pointerup" && event.button === 0 && drag, by = floor.gesture?.by;
    pointers.delete(event.pointerId);
    drag = floor.gesture = null;
    if (done && !done.moved) click(done, event.timeStamp);
    else if (done && by) draft.edit("move", { ...done.held, by });
    else if (done && !done.pans && !done.grabs) draw(done.from, floor.point([event.offsetX, event.offsetY]));
    floor.redraw();
  };

  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    floor.zoom(Math.exp(-Math.sign(event.deltaY) * Math.min(Math.abs(event.deltaY), 100) / 500), [event.offsetX, event.offsetY]);
  }, { passive: false });

  canvas.onkeydown = (event) => {
    const { key } = event, tool = toolNow(), way = ARROWS[key], { kind, name } = (tool === "select" && floor.selected) || {};
    if (way && name) draft.edit("move", { kind, name, by: way.map((each) => each * (event.shiftKey ? 1 : 0.1)) });
    else if (way) floor.pan([-way[0], way[1]].map((each) => each * (event.shiftKey ? 100 : 15)));
    else if (key === "+" || key === "=" || key === "-") floor.zoom(key === "-" ? 0.8 : 1.25);
    else if (key === "Enter") use(tool, floor.centre, floor.thingAt(floor.centre));
    else if ((key === "Delete" || key === "Backspace") && name) draft.edit("delete", { kind, name });
    else if (key === "Escape") tool === "select" ? select(null) : chooseTool("select");
    else return;
    event.preventDefault();
  };

  canvas.onfocus = canvas.onblur = () => floor.redraw();
  byId("closer").onclick = () => floor.zoom(1.5);
  byId("further").onclick = () => floor.zoom(1 / 1.5);
  byId("fit").onclick = () => floor.fit();
}
