// Where the draft goes: into the file, and to the fleet. Neither ever drops an edit without a question.
import { pause, post } from "./api.js";
import { ask, byId, notify, show } from "./dom.js";

const LOOK_MS = 1000, PATIENCE_MS = 5000;

export class Filing {
  refusal = { text: null, reason: "" }; // the last draft that the fleet would not take
  #saves = 0; // how many have begun or ended, so that a look at the file knows if one has overtaken it
  #saving = Promise.resolve();

  constructor(draft) {
    this.draft = draft;
    byId("save").onclick = () => this.save();
    byId("send").onclick = () => this.send();
    byId("to-file").onclick = () => this.#goBack(() => draft.load(draft.file.text, draft.file));
    byId("to-fleet").onclick = () => this.#goBack(() => this.#loadMission());
  }

  // Say how the draft stands to the file and to the fleet.
  show() {
    const { draft } = this, { inForce, file, origin } = draft;
    byId("saved").textContent = draft.isSaved ? "saved" : draft.isOffline ? "not saved: no connection" : "not saved";
    byId("undo").disabled = !draft.earlier.length;
    const isDraft = Boolean(inForce) && draft.view.digest !== inForce.digest;
    const fileDiffers = Boolean(file.version) && file.text !== origin.text && file.text !== draft.text;
    const words = [];
    if (isDraft) words.push("This draft is not in force. The map shows it dashed.");
    if (isDraft && draft.isStale) words.push("The mission has been changed since the draft was begun.");
    if (isDraft && this.refusal.text === draft.text) words.push(`It was refused: ${this.refusal.reason}`);
    if (fileDiffers) words.push(origin.file && origin.file.version !== file.version ? "The file has been changed elsewhere." : "The file is not what the fleet runs.");
    byId("standing-text").textContent = words.join(" ");
    byId("standing").hidden = !words.length;
    byId("to-fleet").hidden = !isDraft;
    byId("to-file").hidden = !fileDiffers;
  }

  async watchFile() {
    for (;;) {
      await pause(LOOK_MS);
      const saves = this.#saves;
      try {
        const file = await post("read", { version: this.draft.file.version }, AbortSignal.timeout(PATIENCE_MS));
        if (file.text !== null && saves === this.#saves && saves % 2 === 0) this.draft.hearOfFile(file);
      } catch {
        // The next look may get through.
      }
    }
  }

  save() {
    return (this.#saving = this.#saving.then(() => this.#save()).catch((error) => notify(error.message)));
  }

  async #save(version = this.draft.origin.file?.version ?? "none") {
    const text = await this.draft.settled();
    this.#saves += 1;
    try {
      return this.draft.hearOfSave(text, await post("save", { text, version }, AbortSignal.timeout(PATIENCE_MS)));
    } catch (error) {
      if (error.status !== 409) throw error;
    } finally {
      this.#saves += 1;
    }
    await this.#reconcile(text);
  }

  // The file is not the one that the draft was made from.
  async #reconcile(text) {
    const { draft } = this, file = await post("read"), both = { base: draft.origin.file?.text, other: file.text };
    draft.hearOfFile(file);
    const tried = () => post("merge", { text, ...both }).then(() => "", (error) => `They cannot be joined: ${error.message}.`);
    const clash = draft.origin.file ? await tried() : "This draft was made from what the fleet runs, and not from the file.";
    const choices = { ...(!clash && { both: "Keep both" }), copy: "Save mine as a copy", mine: "Overwrite it" };
    const choice = await ask(`${byId("name").textContent} has been changed elsewhere, and was not saved.`, clash, choices);
    if (choice === "both" && (await draft.edit("merge", both)).error) return;
    if (choice === "both") draft.origin = { text: file.text, file };
    if (choice === "both" || choice === "mine") return this.#save(file.version);
    if (choice !== "copy") return;
    const { name } = await post("copy", { text: await draft.settled() });
    await draft.load(file.text, file);
    notify(`Yours is now ${name}, and the page shows the file.`);
  }

  async #goBack(load) {
    const { draft } = this, losesWork = !draft.isSaved && !draft.isUnedited;
    if (!losesWork || (await ask("Drop the draft?", "Undo brings it back.", { yes: "Drop it" }))) await load();
  }

  #loadMission() {
    const { number, text, digest } = this.draft.inForce;
    return this.draft.load(text, null, { number, text, digest });
  }

  async send() {
    byId("send").ariaDisabled = true;
    try {
      if (await this.#isOnTop()) await this.#offer(await this.draft.settled(), this.draft.basis.number);
    } catch (error) {
      notify(error.message);
    }
    byId("send").ariaDisabled = false;
    this.show();
  }

  // Resolves to whether the draft is made from the mission in force, after an offer to make it so.
  async #isOnTop() {
    const { draft } = this;
    await draft.settled();
    if (!draft.isStale) return true;
    const { number, text, digest } = draft.inForce, details = "Sent as it is, this draft would undo that change.";
    if (!(await ask("The mission has been changed since this draft was begun.", details, { both: "Add my edits to it" }))) return false;
    const { error } = await draft.edit("merge", { base: draft.basis.text, other: text, basis: { number, text, digest } });
    if (!error && draft.file.text === text) draft.origin = { text, file: draft.file };
    return !error;
  }

  async #offer(text, after) {
    const { draft } = this, { digest } = draft.view;
    notify("Trying the change…");
    let answer = await post("change", { text, after, dry_run: true });
    show(byId("notice"));
    const details = answer.differences.join("\n") || "Nothing differs.";
    if (answer.accepted) {
      if (!(await ask("The fleet would accept this change.", details, { yes: "Send it, and save" }))) return;
      answer = await post("change", { text, after, dry_run: false });
    }
    if (!answer.accepted) {
      this.refusal = { text, reason: answer.reason };
      this.show();
      return ask("The fleet refuses this change.", `${answer.differences.join("\n")}\n\n${answer.reason}`.trim());
    }
    draft.basis = { number: answer.number, text, digest };
    const isWhole = draft.isSettled && draft.text === text;
    notify(isWhole ? "The change was accepted." : "The change was accepted. What you have edited since is neither sent nor saved.");
    if (isWhole) await this.save();
  }
}
