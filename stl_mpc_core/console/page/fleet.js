// A running fleet: what it is doing, and the operator's orders.
import { get, post } from "./api.js";
import { add, byId, duration, notify, show } from "./dom.js";

const POLL_MS = 400, PATIENCE_MS = 1500, MOST_ROWS = 30;
const ANSWER_MS = 600, GIVE_UP_MS = 4000, RETRY_MS = 300;
const STOPS = ["emergency_stop", "pause"];
const USEFUL = { start: ["ready"], pause: ["running"], resume: ["paused", "stopped"] };

// Each row is [left, right, className].
function fill(id, rows, emptyText = "None.") {
  const list = byId(id), shown = rows.slice(0, MOST_ROWS);
  if (rows.length > shown.length) shown.push([`and ${rows.length - shown.length} more`, "", "kind"]);
  list.replaceChildren();
  for (const [left, right, className = ""] of rows.length ? shown : [[emptyText, "", "kind"]]) {
    const row = add(list, "li", "", { className });
    add(row, "span", left);
    add(row, "span", right);
  }
}

function showOverview({ robots, tasks, signals, events }) {
  const urgency = (task) => (task.violated ? -2 : task.at_risk ? -1 : (task.left ?? Number.MAX_VALUE));
  fill("deadlines", tasks.toSorted((a, b) => urgency(a) - urgency(b)).map(({ name, left, violated, at_risk }) => {
    const time = left === null ? "nothing due" : duration(left);
    return [name, violated ? "violated" : at_risk ? `${time}, at risk` : time, violated || at_risk ? "bad" : ""];
  }));
  fill("robots", robots.toSorted((a, b) => b.troubled - a.troubled || a.name.localeCompare(b.name)).map(({ name, level, doing, troubled }) =>
    [level === null ? name : `${name} · ${Math.round(100 * level)}%`, doing, troubled ? "bad" : ""]));
  byId("signals").hidden = byId("signals-title").hidden = !Object.keys(signals).length;
  fill("signals", Object.entries(signals).map(([name, value]) => [name, String(value)]));
  fill("events", events.toReversed().map(([seconds, who, text]) => [duration(seconds), `${who} ${text}`]));
}

function setStale(text) {
  show(byId("stale"), text);
  document.body.classList.toggle("stale", Boolean(text));
}

// A stop or a pause is sent until it is answered, and the banner stays until then.
const unanswered = new Set();
function showUnanswered() {
  const names = [...unanswered].map((button) => button.textContent).join(" and ");
  show(byId("unanswered"), names && `${names} has not been answered. The robots may be moving. Still trying…`);
}

async function sendOrder(button, seen) {
  const order = button.dataset.order, mustArrive = STOPS.includes(order);
  const timer = setTimeout(() => {
    if (!mustArrive) return notify(`${button.textContent} has not been answered yet.`);
    unanswered.add(button);
    showUnanswered();
  }, ANSWER_MS);
  for (;;) {
    try {
      const { success, message } = await post(order, { seen }, AbortSignal.timeout(GIVE_UP_MS));
      if (!success || message) notify(`${button.textContent}${success ? "" : " was refused"}: ${message}`);
      break;
    } catch (error) {
      if (!mustArrive) {
        notify(`${button.textContent} may not have reached the fleet. ${error.message}`);
        break;
      }
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
  clearTimeout(timer);
  unanswered.delete(button);
  showUnanswered();
}

export function watchFleet(floor) {
  let seen = ""; // names the state that is on the screen, and with it the stop that Resume would end
  for (const element of document.querySelectorAll(".live")) element.hidden = false;
  for (const button of document.querySelectorAll("[data-order]")) button.onclick = () => sendOrder(button, seen);
  let heard = Date.now();
  (async function poll() {
    try {
      const state = await get("fleet", PATIENCE_MS), { status, silent, overview } = state;
      seen = state.seen;
      heard = Date.now();
      Object.assign(byId("status"), { textContent: status, className: status === "stopped" ? "bad" : status === "running" ? "good" : "" });
      for (const [order, states] of Object.entries(USEFUL)) document.querySelector(`[data-order=${order}]`).disabled = !states.includes(status) || unanswered.size > 0;
      setStale(silent.length ? `No word from the ${silent.join(" or the ")}: what is shown may be old.` : "");
      if (overview) showOverview(overview);
      if (overview && byId("player").hidden) floor.scene = overview;
      floor.redraw();
    } catch {
      setStale(`The connection is lost. What is shown is ${duration((Date.now() - heard) / 1000)} old, and the robots may be moving.`);
    }
    setTimeout(poll, POLL_MS);
  })();
}
