// A running fleet: what needs attention, what each robot does, its jobs, and the timeline.
import { get, pause, post } from "./api.js";
import { add, byId, duration, notify, show, timeOfDay, updateRows } from "./dom.js";
import { JobForm } from "./job_form.js";
import { attachOrders, offerOrders } from "./orders.js";
import { STAY_COLOURS, drawTimeline, timelineHeight } from "./timeline.js";

const POLL_MS = 400, PATIENCE_MS = 1500;
const MOST_DEADLINES = 8, MOST_EVENTS = 30, MOST_ENDED_JOBS = 5;
const PAST_SECONDS = 120, COMING_SECONDS = 240; // on the timeline

// Each row is { key, left, right }, and may have a className and a button's { words, action }.
// A list with no row is hidden along with its heading, unless it `stays`.
function fill(id, rows, stays = false) {
  const build = () => {
    const row = document.createElement("li");
    for (const tag of ["span", "span", "button"]) add(row, tag);
    return row;
  };
  updateRows(byId(id), rows, (row) => row.key ?? row.left, build).forEach((element, index) => {
    const { left, right, className = "", button } = rows[index], texts = [left, right, button?.words ?? ""];
    texts.forEach((text, column) => element.children[column].textContent === text || (element.children[column].textContent = text));
    Object.assign(element.lastChild, { hidden: !button, onclick: button?.action });
    element.className = className;
  });
  byId(id).closest("section").hidden = !rows.length && !stays;
}

function setStale(text) {
  show(byId("stale"), text);
  document.body.classList.toggle("stale", Boolean(text));
}

export class Fleet {
  #state = { seen: "" };
  #acknowledged = new Set(); // here, and perhaps not yet by the server

  constructor(draft, floor) {
    Object.assign(this, { draft, floor, jobForm: new JobForm(draft) });
    for (const element of document.querySelectorAll(".live")) element.hidden = false;
    for (const [kind, tint] of Object.entries(STAY_COLOURS)) add(byId("legend"), "span", kind).style.borderColor = tint;
    attachOrders(() => this.#state.seen);
    this.#watch();
  }

  async #watch() {
    for (let heard = Date.now(); ; await pause(POLL_MS)) {
      try {
        const state = await get("fleet", PATIENCE_MS);
        const isNews = state.digest !== this.draft.inForce?.digest || state.number !== this.draft.inForce.number;
        if (isNews) this.draft.hearOfMission(await post("in_force", {}, AbortSignal.timeout(4 * PATIENCE_MS)));
        [this.#state, heard] = [state, Date.now()];
      } catch {
        Object.assign(byId("status"), { textContent: "no word", className: "bad" });
        setStale(`The connection is lost. What is shown is ${duration((Date.now() - heard) / 1000)} old, and the robots may be moving.`);
        continue;
      }
      this.#show();
    }
  }

  #show() {
    const { status, silent, foreign, overview } = this.#state;
    offerOrders(status);
    this.#showStatus();
    const absent = silent.length ? `No word from the ${silent.join(" or the ")}: what is shown may be old.` : "";
    setStale(foreign ? "The fleet runs another mission than this console's file. Only its stops can be trusted." : absent);
    this.#showJobs();
    if (!overview) return;
    this.#showAttention();
    this.#showLists(overview);
    this.#showTimeline(overview);
    this.floor.live = overview;
    this.floor.redraw();
  }

  // It is green only while everybody is heard.
  #showStatus() {
    const { status, silent, changing, overview } = this.#state;
    const unheard = status === "running" ? (overview?.robots ?? []).filter((robot) => robot.silent) : [];
    let words = changing && status === "running" ? "running, and changing over" : status;
    if (unheard.length) words = `no word from ${unheard.length === 1 ? unheard[0].name : `${unheard.length} robots`}`;
    if (silent.includes("scheduler") && this.#state.seen) words = "no word";
    const isBad = words.startsWith("no word") || status === "stopped";
    Object.assign(byId("status"), { textContent: words, className: isBad ? "bad" : status === "running" && !silent.length ? "good" : "" });
  }

  #timeOf(tick) {
    const { began, dt } = this.#state.overview;
    return timeOfDay(began + tick * dt);
  }

  #showAttention() {
    const isNew = ({ id }) => !this.#acknowledged.has(id) && !this.#state.acknowledged.includes(id);
    const items = this.#state.overview.attention.filter(isNew).toReversed().toSorted((a, b) => b.active - a.active);
    const acknowledge = (some) => {
      const ids = some.map(({ id }) => id);
      for (const id of ids) this.#acknowledged.add(id);
      post("acknowledge", { ids }).catch(() => notify("Other pages have not been told of that."));
      this.#showAttention();
      (document.querySelector("#attention button") ?? document.querySelector("[data-panel=fleet]")).focus();
    };
    fill("attention", items.map((item) => ({
      key: item.id,
      left: this.#timeOf(item.tick),
      right: item.active || item.ended ? item.text : `${item.text} (no longer)`,
      className: item.mild || !(item.active || item.ended) ? "" : "bad",
      button: { words: "OK", action: () => acknowledge([item]) },
    })));
    byId("acknowledge-all").onclick = () => acknowledge(items);
    show(byId("unseen"), items.length ? String(items.length) : "");
  }

  #showJobs() {
    const { jobs, overview } = this.#state, live = jobs.filter((job) => job.live);
    const cancel = (ticket) => post("cancel_job", { ticket }).catch((error) => notify(`It may not be cancelled. ${error.message}`));
    const progress = (job) => {
      for (const { name, coming } of overview?.robots ?? []) {
        const last = coming.findLast(([, , , kind, purpose]) => kind === "job" && purpose === job.name);
        if (last) return `${name} has it, ${last[1] > overview.tick ? `at ${last[0]} in ${duration((last[1] - overview.tick) * overview.dt)}` : `and is at ${last[0]}`}`;
      }
      return job.words;
    };
    fill("jobs", [...live, ...jobs.filter((job) => !job.live).slice(-MOST_ENDED_JOBS).toReversed()].map((job) => ({
      key: job.ticket,
      left: job.name,
      right: job.live ? progress(job) : job.words,
      className: ["late", "failed", "refused"].includes(job.stage) ? "bad" : "",
      button: job.live ? { words: "Cancel", action: () => cancel(job.ticket) } : null,
    })), true);
  }

  #showLists({ robots, tasks, signals, doors, events }) {
    fill("robots", robots.toSorted((a, b) => b.troubled - a.troubled || a.name.localeCompare(b.name)).map(({ name, level, doing, next, troubled }) => ({
      key: name,
      left: level === null ? name : `${name} · ${Math.round(100 * level)}%`,
      right: next ? `${doing}\nthen ${next}` : doing,
      className: troubled ? "bad" : "",
    })), true);
    const urgency = (task) => (task.violated ? -2 : task.at_risk ? -1 : task.left);
    const due = tasks.filter((task) => urgency(task) !== null).toSorted((a, b) => urgency(a) - urgency(b));
    fill("deadlines", due.slice(0, MOST_DEADLINES).map(({ name, left, violated, at_risk }) => ({
      left: name,
      right: violated ? "violated" : [left !== null && duration(left), at_risk && "at risk"].filter(Boolean).join(", "),
      className: violated || at_risk ? "bad" : "",
    })));
    const value = (name, isTrue) => (doors.includes(name) ? (isTrue ? "open" : "shut") : String(isTrue));
    fill("signals", Object.entries(signals).map(([name, isTrue]) => ({ left: name, right: value(name, isTrue) })));
    fill("events", events.toReversed().slice(0, MOST_EVENTS).map(([tick, who, text], key) => ({ key, left: this.#timeOf(tick), right: `${who} ${text}` })));
  }

  #showTimeline({ robots, tick, dt, began }) {
    const canvas = byId("timeline"), width = canvas.clientWidth, height = timelineHeight(robots);
    if (!width) return;
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio }).style.height = `${height}px`;
    const pen = canvas.getContext("2d"), span = { first: tick - PAST_SECONDS / dt, last: tick + COMING_SECONDS / dt };
    pen.scale(devicePixelRatio, devicePixelRatio);
    drawTimeline(pen, width, robots, { ...span, now: tick, dt, offset: began, words: (seconds) => timeOfDay(seconds).replace(/:00$/, "") });
  }
}
