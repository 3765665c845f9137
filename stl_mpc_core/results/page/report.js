const byId = (id) => document.getElementById(id);
const run = JSON.parse(byId("data").textContent);
const slider = byId("slider");
const frameSeconds = run.dt * run.stride;
const colour = (index) => run.palette[index % run.palette.length];
const MOST_PLOTTED = 8, MOST_LABELS = 40, TRAIL_FRAMES = 20, MOST_JOINED = 4;

// All text goes in through textContent, so a name can never become markup.
function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

function surface(id) {
  const canvas = byId(id), width = canvas.clientWidth, height = canvas.clientHeight;
  const scale = Math.max(2, devicePixelRatio);
  Object.assign(canvas, { width: width * scale, height: height * scale });
  const pen = canvas.getContext("2d");
  pen.scale(scale, scale);
  Object.assign(pen, { fillStyle: "white", font: "12px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
  pen.fillRect(0, 0, width, height);
  return { pen, width, height };
}

function line(pen, points, strokeStyle, lineWidth = 1.5) {
  pen.beginPath();
  points.forEach(([x, y]) => pen.lineTo(x, y));
  Object.assign(pen, { strokeStyle, lineWidth }).stroke();
}

function dot(pen, [x, y], radius, fillStyle) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle }).fill();
}

function label(pen, text, [x, y], textAlign = "center", fillStyle = "#5b6673") {
  Object.assign(pen, { textAlign, fillStyle }).fillText(text, x, y);
}

function roundSteps(low, high, count) {
  const rough = (high - low) / count, unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => +((first + i) * step).toPrecision(12));
}

function drawMap(frame) {
  const { pen, width, height } = surface("map");
  const [[left, bottom], [right, top]] = run.workspace;
  const scale = Math.min((width - 50) / (right - left), (height - 44) / (top - bottom));
  const at = ([x, y]) => [width / 2 + 10 + (x - (left + right) / 2) * scale, height / 2 - 4 - (y - (bottom + top) / 2) * scale];
  for (const x of roundSteps(left, right, 8)) {
    line(pen, [at([x, bottom]), at([x, top])], "#edf0f3", 1);
    label(pen, x, [at([x, 0])[0], at([0, bottom])[1] + 12]);
  }
  for (const y of roundSteps(bottom, top, 8)) {
    line(pen, [at([left, y]), at([right, y])], "#edf0f3", 1);
    label(pen, y, [at([left, 0])[0] - 6, at([0, y])[1]], "right");
  }
  pen.save();
  pen.beginPath();
  pen.rect(...at([left, top]), (right - left) * scale, (top - bottom) * scale);
  pen.clip();
  for (const { image, origin: [x, y, yaw], resolution } of run.layers) {
    pen.save();
    pen.translate(...at([x, y]));
    pen.rotate(-yaw);
    pen.scale(resolution * scale, -resolution * scale);
    Object.assign(pen, { imageSmoothingEnabled: resolution * scale < 1, imageSmoothingQuality: "high" }).drawImage(image, 0, 0);
    pen.restore();
  }
  pen.restore();
  for (const [shapes, fill] of [[run.regions, "#d9ead8"], [run.obstacles, "#aab1b9"], [run.unmapped, "#f3dcb8"]]) {
    for (const [name, outlines, since, until] of shapes) {
      if (frame * run.stride < since || frame * run.stride >= (until ?? Infinity)) continue;
      for (const part of outlines) {
        line(pen, part.map(at), fill);
        Object.assign(pen, { fillStyle: fill }).fill();
      }
      const outline = outlines[0];
      const middle = [0, 1].map((i) => outline.reduce((sum, corner) => sum + corner[i], 0) / outline.length);
      // In a small region, a robot would cover the name.
      const foot = at([middle[0], Math.min(...outline.map((corner) => corner[1]))]), centre = at(middle);
      const below = shapes === run.regions && foot[1] - centre[1] < 30;
      if (shapes.length <= MOST_LABELS) label(pen, name, below ? [foot[0], foot[1] + 8] : centre, "center", "#36423a");
    }
  }
  pen.fillStyle = "#d9730d";
  for (const [column, row, since, until] of run.clutter) {
    const known = frame * run.stride >= since && frame * run.stride < (until ?? Infinity), size = Math.max(run.cell * scale, 2);
    if (known) pen.fillRect(...at([column * run.cell, (row + 1) * run.cell]), size, size);
  }
  line(pen, [[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]].map(at), "#5b6673", 1);
  run.robots.forEach(({ name, radius, path: [xs, ys, zs] }, i) => {
    if (xs[frame] === null || ys[frame] === null) return;
    const points = xs.map((x, k) => (x === null ? [NaN, NaN] : at([x, ys[k]]))), size = Math.max(radius * scale, radius ? 2 : 5);
    if (run.stride > MOST_JOINED) {  // lines between such frames would cut through walls
      points.forEach((point) => dot(pen, point, 1, colour(i) + "30"));
    } else {
      line(pen, points, colour(i) + "30", 1);
      line(pen, points.slice(Math.max(0, frame - TRAIL_FRAMES), frame + 1), colour(i), run.robots.length > MOST_LABELS ? 1 : 2);
    }
    dot(pen, points[frame], size, colour(i));
    const text = zs && zs[frame] !== null ? `${name}, z ${zs[frame].toFixed(1)}` : name;
    if (run.robots.length <= MOST_LABELS) label(pen, text, [points[frame][0], points[frame][1] - size - 8], "center", colour(i));
  });
}

// Each series is { name, colour, points: [[seconds, value]], dots }.
function drawChart(id, series, limit, limitName, unit, now) {
  const { pen, width, height } = surface(id);
  const values = series.flatMap((one) => one.points.map((point) => point[1])).filter((v) => Math.abs(v) < 1e9);
  if (!values.length) return label(pen, "Nothing to show", [width / 2, height / 2]);
  let x = 52, y = 8;
  for (const one of series.filter((one) => one.name)) {
    const name = one.name.slice(0, 30), room = pen.measureText(name).width + 26;
    if (x + room > width) [x, y] = [52, y + 16];
    dot(pen, [x + 4, y], 4, one.colour);
    label(pen, name, [x + 12, y], "left", "#1d2530");
    x += room;
  }
  const least = values.reduce((a, b) => Math.min(a, b), 0), most = values.reduce((a, b) => Math.max(a, b), limit);
  const pad = 0.08 * (most - least || 1), low = least - pad, high = most + pad, end = run.steps * run.dt || 1;
  const at = ([t, v]) => [60 + (t / end) * (width - 72), height - 34 - ((Math.min(Math.max(v, low), high) - low) / (high - low)) * (height - 46 - y)];
  for (const v of roundSteps(low, high, 5)) {
    line(pen, [at([0, v]), at([end, v])], "#edf0f3", 1);
    label(pen, v + unit, [54, at([0, v])[1]], "right");
  }
  for (const t of roundSteps(0, end, 8)) label(pen, t, [at([t, 0])[0], height - 24]);
  label(pen, "time (s)", [width / 2, height - 8]);
  line(pen, [at([now, low]), at([now, high])], "#8b95a1", 1);
  for (const one of series) {
    if (one.dots || one.points.length === 1) one.points.forEach((point) => dot(pen, at(point), 2.2, one.colour));
    else line(pen, one.points.map(at), one.colour);
  }
  pen.setLineDash([5, 4]);
  line(pen, [at([0, limit]), at([end, limit])], "#b3261e", 1);
  label(pen, limitName, [width - 12, at([0, limit])[1] + (limit ? -8 : 9)], "right", "#b3261e");
}

const overTime = (values, factor = 1) =>
  values.map((v, k) => [k * frameSeconds, v === null ? null : v * factor]).filter((point) => point[1] !== null);

function inputSeries() {
  const chosen = byId("robot").selectedIndex - 1;
  const each = run.robots.map((robot, i) => ({ name: robot.name, colour: colour(i), points: overTime(robot.used, 100) }));
  if (chosen >= 0) return [each[chosen]];
  if (each.length <= MOST_PLOTTED) return each;
  const most = run.robots[0].used.map((_, k) => Math.max(...run.robots.map((robot) => robot.used[k] ?? -1)));
  return [{ name: "most of any robot", colour: colour(0), points: overTime(most.map((v) => (v < 0 ? null : v)), 100) }];
}

// A row for each signal, filled where it is true.
function drawSignals(now) {
  const signals = Object.entries(run.signals).slice(0, MOST_LABELS), end = run.steps * run.dt || 1;
  byId("signals").style.height = `${30 * signals.length + 24}px`;
  const { pen, width, height } = surface("signals"), at = (seconds) => 60 + (seconds / end) * (width - 72);
  signals.forEach(([name, values], row) => {
    Object.assign(pen, { fillStyle: "#edf0f3" }).fillRect(at(0), 30 * row + 16, at(end) - at(0), 10);
    pen.fillStyle = colour(row);
    values.forEach((v, k) => v > 0 && pen.fillRect(at(k * frameSeconds), 30 * row + 16, at(frameSeconds) - at(0) + 1, 10));
    label(pen, name, [at(0), 30 * row + 8], "left", "#1d2530");
  });
  for (const t of roundSteps(0, end, 8)) label(pen, t, [at(t), height - 10]);
  line(pen, [[at(now), 0], [at(now), height - 20]], "#8b95a1", 1);
}

function drawBatteries(now) {
  const each = run.robots.map((robot, i) => ({ name: i < MOST_PLOTTED ? robot.name : "", colour: colour(i), points: overTime(robot.levels, 100) }));
  drawChart("batteries", each, 100 * Math.max(...run.robots.map((robot) => robot.reserve)), "reserve", "%", now);
}

function drawStops(tick) {
  byId("timeline").style.height = `${timelineHeight(run.robots)}px`;
  const { pen, width } = surface("timeline");
  drawTimeline(pen, width, run.robots, { first: 0, last: run.steps || 1, now: tick, dt: run.dt, words: (seconds) => `${seconds} s` });
}

// Move the replay to that tick, and bring it into view.
function replayAt(tick) {
  slider.value = Math.round(tick / run.stride);
  draw();
  byId("map").scrollIntoView({ block: "start" });
}

function draw() {
  const frame = +slider.value, now = frame * frameSeconds;
  byId("clock").textContent = `${now.toFixed(2)} s, tick ${frame * run.stride}`;
  for (const task of run.tasks) {
    const value = task.values[frame];
    Object.assign(task.now, { textContent: value?.toFixed(3) ?? "–", className: value < 0 ? "bad" : "" });
  }
  drawMap(frame);
  if (!byId("timeline").closest("section").hidden) drawStops(frame * run.stride);
  const plotted = run.tasks.filter((task) => task.box.checked);
  drawChart("robustness", plotted.map((task) => ({ ...task, points: overTime(task.values) })), 0, "violated below", "", now);
  if (!byId("batteries").parentNode.hidden) drawBatteries(now);
  if (!byId("signals").parentNode.hidden) drawSignals(now);
  drawChart("inputs", inputSeries(), 100, "limit", "%", now);
  const turns = run.turns.map(([tick, ms]) => [tick * run.dt, ms]);
  drawChart("turns", [{ colour: colour(0) + "90", points: turns, dots: true }], run.dt * 1000, "one tick", " ms", now);
}

function fillTasks() {
  const least = (task) => task.min_robustness ?? Number.MAX_VALUE;
  run.tasks.sort((a, b) => least(a).toFixed(6) - least(b).toFixed(6)).forEach((task, i) => {
    const row = (task.row = add(byId("tasks"), "tr"));
    task.colour = colour(i);
    task.box = Object.assign(add(add(row, "td"), "input"), { type: "checkbox", checked: i < MOST_PLOTTED, onchange: draw, ariaLabel: task.name });
    task.box.style.accentColor = task.colour;
    add(add(row, "td", task.name), "small", task.formula);
    task.now = add(row, "td");
    add(row, "td", task.min_robustness?.toFixed(3) ?? "–");
    const cell = add(row, "td", task.violated_ticks ? "violated" : task.verdict, task.violated_ticks ? "bad" : "");
    if (task.violated_ticks) add(cell, "small", `in the windows that open at ${task.violated_ticks} ticks`);
    if (task.deadline) add(cell, "small", `gap ${task.longest_gap} s of ${task.deadline} s`);
  });
  byId("filter").oninput = ({ target }) =>
    run.tasks.forEach((task) => (task.row.hidden = !task.name.toLowerCase().includes(target.value.toLowerCase())));
}

function fillEvents() {
  for (const [tick, robot, text] of run.events) {
    const row = add(byId("events"), "tr");
    [`${(tick * run.dt).toFixed(2)} s`, robot, text].forEach((cell) => add(row, "td", cell));
    row.onclick = () => replayAt(tick);
  }
  if (!run.events.length) add(add(byId("events"), "tr"), "td", "None.");
}

function fillWork() {
  for (const [tick, kind, name, outcome, stage] of run.work.toSorted((a, b) => a[0] - b[0])) {
    const row = add(byId("work"), "tr", "", ["late", "failed"].includes(stage) ? "bad" : "");
    [`${(tick * run.dt).toFixed(2)} s`, kind, name, outcome].forEach((cell) => add(row, "td", cell));
    row.onclick = () => replayAt(tick);
  }
  byId("work").closest("section").hidden = !run.work.length;
}

let playing = null;
function togglePlay() {
  const advance = () => { slider.value = (+slider.value + 1) % (+slider.max + 1); draw(); };
  playing = playing ? clearInterval(playing) : setInterval(advance, Math.min(1000 * frameSeconds, 200));
  byId("play").textContent = playing ? "Pause" : "Play";
}

document.title = `${run.name}: ${run.verdict}`;
byId("banner").className = run.held ? "" : "violated";
byId("verdict").textContent = run.verdict;
byId("subtitle").textContent = `${run.name} · robots: ${run.robots.length} · tasks: ${run.tasks.length} · ${run.steps} ticks of ${run.dt} s`;
for (const layer of run.layers) layer.image = Object.assign(new Image(), { onload: draw, src: layer.source });
for (const text of run.warnings) add(byId("banner"), "p", `Warning: ${text}`);
for (const [name, value] of run.facts) {
  const card = add(byId("facts"), "div");
  add(card, "dt", name);
  add(card, "dd", value);
}
["All robots", ...run.robots.map((robot) => robot.name)].forEach((name) => add(byId("robot"), "option", name));
for (const button of document.querySelectorAll("[data-save]")) {
  const id = button.dataset.save;
  button.onclick = () => Object.assign(document.createElement("a"), { download: `${run.name}-${id}.png`, href: byId(id).toDataURL() }).click();
}
slider.max = run.robots[0].path[0].length - 1;
slider.oninput = byId("robot").onchange = window.onresize = draw;
byId("play").onclick = togglePlay;
byId("batteries").parentNode.hidden = !run.robots.some((robot) => robot.levels.length);
byId("signals").parentNode.hidden = !Object.keys(run.signals).length;
fillTasks();
byId("timeline").closest("section").hidden = !run.robots.some((robot) => robot.stays.length);
for (const [kind, tint] of Object.entries(STAY_COLOURS)) add(byId("legend"), "span", kind).style.borderColor = tint;
fillEvents();
fillWork();
draw();
