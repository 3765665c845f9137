// Planning, and playing a rehearsal.
import { job } from "./api.js";
import { byId, duration, show } from "./dom.js";

const PLAY_SECONDS = 25, FRAME_MS = 40, TRAIL = 30;

export class Planning {
  constructor(draft, floor, mission) {
    Object.assign(this, { draft, floor, mission });
    byId("plan").onclick = () => this.#run("plan", (result) => this.#showPlan(result));
    byId("rehearse").onclick = () => this.#run("rehearse", (run) => this.#play(run));
    byId("cancel").onclick = () => this.cancelling.abort();
    byId("leave").onclick = () => this.#stopPlaying();
  }

  // What was found is of another text.
  forget() {
    this.cancelling?.abort();
    this.#stopPlaying();
    this.floor.routes = {};
    this.mission.showSpare({});
    this.#say("");
  }

  // `offer` is a stretch of the deadlines with which a plan has been found.
  #say(text, className = "", offer = null) {
    show(Object.assign(byId("outcome"), { className }), text);
    show(byId("offer"), offer && `Use ${offer.words}`);
    byId("offer").onclick = () => this.draft.edit("lengthen", { factor: offer.factor }).then(() => byId("plan").click());
  }

  async #run(kind, onResult) {
    const text = await this.draft.settled().catch((error) => this.#say(error.message, "bad")), began = Date.now();
    if (text === undefined) return;
    const setBusy = (busy) => {
      byId("plan").disabled = byId("rehearse").disabled = busy;
      byId("cancel").hidden = !busy;
      byId(busy ? "cancel" : kind).focus();
    };
    let doing = "starting";
    this.#stopPlaying();
    this.cancelling = new AbortController();
    this.#say(doing);
    setBusy(true);
    try {
      onResult(await job(kind, text, this.cancelling.signal, (progress) => this.#say(`${(doing = progress ?? doing)} (${duration((Date.now() - began) / 1000)})`)));
    } catch (error) {
      error.name === "AbortError" ? this.#say("Cancelled.") : this.#say(error.message, "bad", error.offer);
    }
    setBusy(false);
    this.floor.redraw();
  }

  #showPlan({ seconds, routes, spare, warnings }) {
    this.floor.routes = routes;
    this.mission.showSpare(spare);
    this.#say([`Found a plan in ${seconds.toFixed(1)} s.`, ...warnings.map((text) => `Warning: ${text}`)].join("\n"), warnings.length ? "" : "good");
  }

  #play(run) {
    const slider = Object.assign(byId("slider"), { max: run.robots[0].path[0].length - 1, value: 0 });
    const draw = () => {
      const frame = +slider.value, tick = frame * run.stride, isNow = (since, until) => since <= tick && tick < (until ?? Infinity);
      const robots = run.robots.filter(({ path }) => path[0][frame] !== null).map(({ name, radius, levels, path: [xs, ys] }) => {
        const first = Math.max(frame - TRAIL, 0);
        return { name, radius, at: [xs[frame], ys[frame]], level: levels[frame], route: xs.slice(first, frame + 1).map((x, k) => [x, ys[first + k]]) };
      });
      const signals = Object.fromEntries(Object.entries(run.signals).map(([name, values]) => [name, values[frame] > 0]));
      const unmapped = run.unmapped.filter(([, , since, until]) => isNow(since, until)).flatMap((thing) => thing[1]);
      this.floor.rehearsed = { robots, unmapped, signals, cell: run.cell, clutter: run.clutter.filter(([, , since, until]) => isNow(since, until)) };
      byId("clock").textContent = duration(tick * run.dt);
      this.floor.redraw();
    };
    let position = 0;
    const advance = () => {
      slider.value = Math.floor((position = (position + (slider.max * FRAME_MS) / PLAY_SECONDS / 1000) % (+slider.max + 1)));
      draw();
    };
    const toggle = () => {
      this.timer = this.timer ? clearInterval(this.timer) : setInterval(advance, FRAME_MS);
      byId("play").textContent = this.timer ? "Pause" : "Play";
    };
    slider.oninput = () => draw((position = +slider.value));
    byId("play").onclick = toggle;
    this.#setPlaying(true);
    const events = run.events.slice(0, 30).map(([tick, who, text]) => `${duration(tick * run.dt)}: ${who} ${text}`);
    this.#say([`${run.verdict}, in ${duration(run.steps * run.dt)}.`, ...events].join("\n"), run.held ? "good" : "bad");
    toggle();
  }

  #stopPlaying() {
    if (byId("player").hidden) return;
    this.timer = clearInterval(this.timer);
    this.#setPlaying(false);
    this.floor.rehearsed = null;
    this.floor.redraw();
  }

  #setPlaying(isPlaying) {
    byId("player").hidden = byId("rehearsal").hidden = !isPlaying;
    document.body.classList.toggle("rehearsing", isPlaying);
  }
}
