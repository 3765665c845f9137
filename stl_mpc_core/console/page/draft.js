// The page's one model: the draft, what is in the file, and beside a fleet, what is in force.
//
// The draft is a text. Each edit waits in a queue until the server has applied it to that text, however long
// the connection is away. Both are kept in the tab's storage, so they outlast a reload.
import { pause, post } from "./api.js";
import { ask, notify } from "./dom.js";

const TYPING_MS = 300, RETRY_MS = 400, PATIENCE_MS = 20000, MOST_UNDONE = 100;
const STORAGE_KEY = `draft ${location.pathname}`;

export class Draft {
  text = "";
  view = null; // the server's reading of the text
  file = { text: "", version: "" }; // as it was last seen. The version is empty until there is a file
  origin = { text: "", file: null }; // the text that the draft was made from, and the file that this accounts for
  inForce = null; // { number, text, digest, things }
  basis = null; // the mission that was in force when the draft was made: { number, text, digest }
  queue = []; // of { deed, given }
  earlier = []; // for Undo: each is a text, with the origin and the basis if the edit replaced those
  unfinished = new Set(); // fields whose typing is not yet an edit. Each has a method `finish`
  isOffline = false;
  #answers = new Map(); // by edit, the function that takes its answer
  #waiting = []; // functions that learn whether the queue has emptied
  #inFlight = null;
  #timer = null;
  #isDraining = false;

  // `onChange(edit)` is called whenever anything here has changed, with the edit that was just applied if any.
  constructor(onChange) {
    this.onChange = onChange;
  }

  get isSettled() {
    return !this.queue.length && !this.unfinished.size;
  }

  get isSaved() {
    return this.isSettled && Boolean(this.file.version) && this.text === this.file.text;
  }

  get isUnedited() {
    return this.isSettled && this.text === this.origin.text;
  }

  get isInForce() {
    return this.isSettled && this.view.digest === this.inForce?.digest;
  }

  get isStale() {
    return Boolean(this.inForce) && this.basis.number !== this.inForce.number;
  }

  // The moves that wait in the queue, under the names that the map still shows.
  get queuedMoves() {
    const shownAs = new Map(), moves = [];
    for (const { deed, given } of this.queue) {
      const name = shownAs.get(`${given.kind} ${given.name}`) ?? given.name;
      if (deed === "rename") shownAs.set(`${given.kind} ${given.to}`, name);
      if (deed === "move") moves.push({ ...given, name });
    }
    return moves;
  }

  // Begin with the file, or else with this tab's draft. Returns whether there was one.
  async open({ view, version }) {
    this.file = { text: view.text, version };
    this.origin = { text: view.text, file: this.file };
    const stored = JSON.parse(sessionStorage.getItem(STORAGE_KEY));
    Object.assign(this, { text: view.text, view }, stored);
    if (stored) this.queue.unshift({ deed: "look", given: {} });
    this.#changed();
    this.#drain();
    return Boolean(stored);
  }

  // Resolves to the server's answer, or to { error } if it has refused the edit.
  edit(deed, given = {}) {
    const edit = this.#queued(deed, given);
    this.#drain();
    return new Promise((resolve) => this.#answers.set(edit, resolve));
  }

  // The same for a keystroke. Those in one field that have yet to be sent count as one edit.
  type(deed, given) {
    const last = this.queue.at(-1), isSameField = last?.deed === deed && last.given.name === this.#renamed(given).name;
    if (isSameField && last !== this.#inFlight) {
      last.given = { ...this.#renamed(given), base: last.given.base };
      this.#changed();
    } else {
      this.#queued(deed, given);
    }
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#drain(), TYPING_MS);
  }

  // What the last such edit of this thing says, if one is still in the queue.
  lastQueued(deed, thing = {}) {
    const names = [thing.name, this.#renamed(thing).name];
    return this.queue.findLast((edit) => edit.deed === deed && names.includes(edit.given.name))?.given;
  }

  finishTyping() {
    for (const field of [...this.unfinished]) field.finish();
  }

  // Resolves to the text once it has every edit, and fails if the server is out of reach.
  async settled() {
    this.finishTyping();
    const emptied = new Promise((resolve) => this.#waiting.push(resolve));
    this.#drain();
    if (!(await emptied)) throw new Error("The console cannot be reached. What you have written is still on this page.");
    return this.text;
  }

  // The draft now starts from this text. Undo brings the old one back.
  load(text, file, basis = this.basis) {
    return this.edit("load", { text, file, basis });
  }

  hearOfFile(file) {
    const wasTheFile = this.isUnedited && this.text === this.origin.file?.text;
    this.file = file;
    if (wasTheFile && file.version) this.edit("follow", { text: file.text, file });
    this.#changed();
  }

  hearOfMission(inForce) {
    const { number, text, digest } = inForce, basis = { number, text, digest };
    // A file that differs from an unchanged mission has been edited since the launch, and is the draft.
    const isFollowing = this.isUnedited && (this.basis ? this.view.digest === this.basis.digest : number > 0);
    const isTheSame = this.view.text === this.text && this.view.digest === digest;
    // A file that was in force has been superseded. One that was not may hold work, so saving over it asks.
    const file = this.basis ? this.origin.file : null;
    this.inForce = inForce;
    if (!this.basis || isTheSame || this.basis.digest === digest) this.basis = basis;
    if (isFollowing && !isTheSame) this.edit("follow", { text, file, basis });
    this.#changed();
  }

  // The text `sent` has been saved as `file`, which may have gained the length of its run.
  hearOfSave(sent, file) {
    this.file = file;
    this.origin = { text: file.text, file };
    if (file.text !== sent) this.edit("merge", { base: sent, other: file.text, quietly: true });
    this.#changed();
  }

  #queued(deed, given) {
    const edit = { deed, given: this.#renamed(given) };
    this.queue.push(edit);
    this.#changed();
    return edit;
  }

  // The page still shows the old name of a thing whose new one waits in the queue.
  #renamed(given) {
    for (const edit of this.queue.filter(({ deed }) => deed === "rename")) {
      if (edit.given.name === given.name && edit.given.kind === (given.kind ?? "regions")) given = { ...given, name: edit.given.to };
    }
    return given;
  }

  async #drain() {
    if (this.#isDraining) return;
    this.#isDraining = true;
    while (this.queue.length) {
      const edit = (this.#inFlight = this.queue[0]), answer = await this.#tried(edit);
      this.#inFlight = null;
      this.isOffline = !answer;
      if (answer) this.#take(edit, answer);
      else await this.#waitForTheConnection();
    }
    this.#isDraining = false;
    for (const tell of this.#waiting.splice(0)) tell(true);
  }

  async #waitForTheConnection() {
    for (const tell of this.#waiting.splice(0)) tell(false);
    this.#changed();
    await pause(RETRY_MS);
  }

  // Resolves to the answer, or to null if none came.
  async #tried({ deed, given }) {
    const call = (name, body) => post(name, { text: this.text, ...body }, AbortSignal.timeout(PATIENCE_MS));
    try {
      if (deed === "look") return await call("edit");
      if (deed === "undo") return await call("edit", { text: this.earlier.at(-1)?.text ?? this.text });
      if (deed === "load" || deed === "follow") return await call("edit", { text: given.text });
      if (deed === "merge" || deed === "places") return await call(deed, given);
      if (deed !== "type") return await call("edit", { deed, arguments: { ...given, base: undefined } });
      return await call("merge", { ...given, typed: true }).catch(async (error) => {
        if (error.status !== 409) throw error;
        const choice = await ask("What you typed clashes with another edit.", error.message, { yes: "Keep what I typed" });
        return call("edit", { text: choice ? given.other : this.text });
      });
    } catch (error) {
      return error.status ? { error } : null;
    }
  }

  #take(edit, answer) {
    const { deed, given } = this.queue.shift(), { view, error } = answer;
    if (deed === "rename" && error) {
      for (const later of this.queue.filter((each) => each.given.name === given.to)) later.given.name = given.name;
    }
    if (error && !given.quietly) notify(error.message);
    if (view) {
      this.#remember(deed, given, view.text);
      if (deed === "load" || deed === "follow") this.origin = { text: given.text, file: given.file };
      Object.assign(this, { text: view.text, view, basis: given.basis ?? this.basis });
    }
    this.#changed(view && { ...edit, ...answer });
    this.#answers.get(edit)?.(answer);
    this.#answers.delete(edit);
  }

  // Undoing an edit that took in the file or the mission makes the draft as stale as it was before.
  #remember(deed, given, newText) {
    const { text, origin, basis } = this, takesIn = deed === "load" || deed === "merge";
    if (deed === "undo") Object.assign(this, this.earlier.pop());
    else if (deed === "follow") this.earlier = [];
    else if (newText !== text && !given.quietly) this.earlier = [...this.earlier.slice(-MOST_UNDONE), takesIn ? { text, origin, basis } : { text }];
  }

  #changed(applied) {
    const { text, origin, basis, queue } = this;
    const hasWork = queue.length || text !== origin.text || (basis && !this.isInForce);
    try {
      if (hasWork) sessionStorage.setItem(STORAGE_KEY, JSON.stringify({ text, origin, basis, queue }));
      else sessionStorage.removeItem(STORAGE_KEY);
    } catch {
      sessionStorage.removeItem(STORAGE_KEY); // it is too large, and leaving the page still asks first
    }
    this.onChange(applied);
  }
}
