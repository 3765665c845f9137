// A row of stops for each robot, against time. The report and the console both draw it.
export const STAY_COLOURS = { round: "#58b368", job: "#1f5fbf", call: "#c8473d", charge: "#e0a100" };
const ROW_PIXELS = 22, AXIS_PIXELS = 18, NAME_PIXELS = 64, PIXELS_A_MARK = 90;
const MARK_SECONDS = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 21600, 86400, 604800];

export const timelineHeight = (robots) => AXIS_PIXELS + ROW_PIXELS * robots.length + 2;

// Each robot has a name, past `stays`, and perhaps `coming` ones. A stay is [place, arrives, leaves, kind].
// `first`, `last` and `now` are ticks. Marks fall on round values of a tick's seconds plus `offset`.
export function drawTimeline(pen, width, robots, { first, last, now, dt, offset = 0, words }) {
  const pixelsATick = (width - NAME_PIXELS - 8) / (last - first), height = timelineHeight(robots);
  const across = (tick) => NAME_PIXELS + (Math.min(Math.max(tick, first), last) - first) * pixelsATick;
  const write = (text, x, y, textAlign, fillStyle) => Object.assign(pen, { textAlign, fillStyle }).fillText(text, x, y);
  const fill = (fillStyle, ...box) => Object.assign(pen, { fillStyle }).fillRect(...box);
  Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle" });

  const apart = MARK_SECONDS.find((seconds) => (seconds / dt) * pixelsATick >= PIXELS_A_MARK) ?? MARK_SECONDS.at(-1);
  for (let mark = Math.ceil((first * dt + offset) / apart) * apart; mark <= last * dt + offset; mark += apart) {
    const x = across((mark - offset) / dt);
    fill("#e6eaee", x, AXIS_PIXELS, 1, height);
    if (x < width - 24) write(words(mark), x, AXIS_PIXELS / 2, "center", "#5b6673");
  }

  function drawStay([place, arrives, leaves, kind], top, isPlanned) {
    if ((leaves ?? last) < first || arrives > last) return;
    const left = across(isPlanned ? Math.max(arrives, now) : arrives);
    const length = Math.max(across((leaves ?? last) + 1) - left, 3);
    fill(STAY_COLOURS[kind] + (isPlanned ? "55" : "bb"), left, top + 3, length, ROW_PIXELS - 6);
    return { place, left };
  }

  robots.forEach(({ name, stays, coming = [] }, row) => {
    const top = AXIS_PIXELS + row * ROW_PIXELS, middle = top + ROW_PIXELS / 2;
    write(name.slice(0, 9), NAME_PIXELS - 6, middle, "right", "#1d2530");
    const drawn = [...stays.map((stay) => drawStay(stay, top, false)), ...coming.map((stay) => drawStay(stay, top, true))];
    let taken = 0, before = null; // up to where the row has text, and what that says
    for (const { place, left } of drawn.filter(Boolean)) {
      const isGoingOn = place === before && left <= across(now) + 1 && left >= across(now) - 1;
      if (left < taken || isGoingOn) continue;
      write(place, left + 4, middle, "left", "#1d2530");
      [taken, before] = [left + 8 + pen.measureText(place).width, place];
    }
  });
  fill("#1d2530", across(now), AXIS_PIXELS - 3, 1.5, height);
}
