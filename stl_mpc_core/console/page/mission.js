// The lists of tasks, of things on the map and of groups, and the batteries' settings.
import { add, byId, duration, show, updateRows } from "./dom.js";
import { FILLS } from "./floor.js";

const KINDS = { regions: "place", obstacles: "keep-out", robots: "robot", tasks: "always", once: "once", groups: "group" };
const keyOf = ({ kind, name }) => `${kind} ${name}`;
const numberIn = (text) => (text.trim() === "" ? null : Number(text));

export class Mission {
  constructor(draft, floor, select) {
    Object.assign(this, { draft, floor, select });
    byId("add-task").onclick = async () => {
      const { added } = await draft.edit("pattern", { name: byId("pattern").value });
      if (added) [...byId("tasks").children].find((row) => row.item.name === added)?.formula.focus();
    };
    for (const kind of ["regions", "robots"]) {
      const members = () => this.floor.things.filter((thing) => thing.kind === kind && !thing.dock && !thing.door);
      byId(`group-${kind}`).onclick = () => draft.edit("group", { members: members().map(({ name }) => name) });
    }
    for (const field of byId("battery").querySelectorAll("input")) {
      this.#whenFinished(field, (value) => draft.edit("battery", { key: field.name, value: isNaN(value) ? value : +value }));
    }
  }

  // What is typed here becomes an edit on Enter, on leaving the field, and before any save.
  #whenFinished(field, edit) {
    const { draft } = this;
    field.oninput = () => {
      draft.unfinished.add(field);
      draft.onChange();
    };
    field.finish = field.onchange = field.onblur = () => {
      if (!draft.unfinished.delete(field)) return;
      field.edits = (field.edits ?? 0) + 1;
      edit(field.value.trim()).then(() => {
        field.edits -= 1;
        this.show();
      });
    };
    return field;
  }

  // Give a field the draft's value, unless what has been typed there is newer.
  #set(field, value) {
    if (field.type === "checkbox") field.checked = Boolean(value);
    else if (!this.draft.unfinished.has(field) && !field.edits) field.value = value ?? "";
  }

  #setting(parent, words, properties = {}) {
    return add(add(parent, "label", words), "input", "", properties);
  }

  // A row knows its `item`, and so outlasts a new name.
  #row(item) {
    const { draft } = this, row = Object.assign(document.createElement("li"), { item });
    row.head = add(row, "div", "", { className: "title" });
    row.nameField = this.#whenFinished(add(row.head, "input", "", { className: "name", spellcheck: false }), (to) =>
      to === row.item.name ? draft.edit("look") : draft.edit("rename", { ...this.#named(row), to }));
    row.kind = add(row.head, "span");
    row.remover = add(row.head, "button", "×", { className: "delete" });
    row.remover.onclick = () => {
      const neighbour = row.nextSibling ?? row.previousSibling;
      (neighbour?.remover ?? byId("add-task")).focus();
      draft.edit("delete", this.#named(row));
    };
    return row;
  }

  #named({ item: { kind, name } }) {
    return { kind, name };
  }

  #rows(id, items, build) {
    const rows = updateRows(byId(id), items, keyOf, build);
    rows.forEach((row, index) => {
      const { kind, name, dock, door, walled } = (row.item = items[index]);
      this.#set(Object.assign(row.nameField, { ariaLabel: `Name of ${name}` }), name);
      row.remover.ariaLabel = `Delete ${name}`;
      row.kind.textContent = walled ? "in a wall" : dock ? "dock" : door ? "door" : KINDS[kind];
      row.kind.className = walled ? "kind bad" : "kind";
    });
    return rows;
  }

  followRename({ kind, name, to }) {
    const { floor } = this, [before, after] = [name, to].map((each) => keyOf({ kind, name: each }));
    for (const row of document.querySelectorAll("#mission li")) if (row.key === before) row.key = after;
    if (floor.selected && keyOf(floor.selected) === before) floor.selected.name = to;
  }

  #taskRow(task) {
    const { draft } = this, row = this.#row(task);
    row.formula = add(row, "textarea", "", { rows: 2, spellcheck: false });
    row.formula.oninput = () => draft.type("write", { ...this.#named(row), formula: row.formula.value.replaceAll("\n", " ") });
    row.stay = this.#setting(add(row, "div", "", { className: "fields" }), "Stay there for", { placeholder: "no time" });
    this.#whenFinished(row.stay, (length) => draft.edit("stay", { ...this.#named(row), length }));
    row.problem = add(row, "pre", "", { className: "problem", role: "alert", hidden: true });
    row.spare = add(row, "div");
    return row;
  }

  #showTasks({ tasks, problem }) {
    for (const row of this.#rows("tasks", tasks, (task) => this.#taskRow(task))) {
      const { name, formula, stay } = row.item;
      const newest = this.draft.lastQueued("write", row.item)?.formula ?? formula;
      if (row.formula.value.replaceAll("\n", " ") !== newest) row.formula.value = newest;
      row.formula.ariaLabel = `Formula of ${name}`;
      this.#set(Object.assign(row.stay, { ariaLabel: `Stay of ${name}` }), stay);
      row.stay.closest(".fields").hidden = stay === null;
      show(row.problem, problem?.task === name ? problem.text.slice(problem.text.indexOf(`task ${name}: `)) : "");
      row.formula.ariaInvalid = !row.problem.hidden;
    }
  }

  #thingRow(thing) {
    const { draft } = this, row = this.#row(thing), name = () => row.item.name;
    row.swatch = add(row.head, "button", "", { className: "swatch" });
    row.swatch.onclick = () => this.select(row.classList.contains("selected") ? null : row.item);
    row.head.prepend(row.swatch);
    row.settings = add(row, "div", "", { className: "fields" });
    if (thing.kind === "robots") {
      row.charged = this.#setting(row.settings, "Charge at the start, from 0 to 1", { placeholder: "1" });
      this.#whenFinished(row.charged, (value) => draft.edit("battery", { robot: name(), key: "level", value: numberIn(value) ?? 1 }));
    }
    if (thing.kind !== "regions") return row;
    row.heading = this.#setting(row.settings, "Face, in degrees", { type: "number", step: "any", placeholder: "any way" });
    this.#whenFinished(row.heading, (value) => draft.edit("heading", { name: name(), degrees: numberIn(value) }));
    row.dock = this.#setting(row.settings, "It is a dock", { type: "checkbox", name: "dock" });
    row.dock.onchange = () => draft.edit("dock", { name: name(), on: row.dock.checked });
    row.door = this.#setting(row.settings, "It is a door", { type: "checkbox", name: "door" });
    row.door.onchange = () => draft.edit("door", { name: name(), opens_in: row.door.checked ? "5s" : null });
    row.opensIn = this.#setting(row.settings, "that opens in, in seconds");
    this.#whenFinished(row.opensIn, (opens_in) => draft.edit("door", { name: name(), opens_in }));
    return row;
  }

  #showThings({ things, battery }) {
    const { floor } = this, hasBatteries = Object.keys(battery).length > 0;
    for (const row of this.#rows("things", things, (thing) => this.#thingRow(thing))) {
      const { kind, name, yaw, dock, door, charged } = row.item, isSelected = Boolean(floor.selected) && keyOf(floor.selected) === row.key;
      row.classList.toggle("selected", isSelected);
      Object.assign(row.swatch, { ariaLabel: `Settings of ${name}`, ariaExpanded: isSelected }).style.background = FILLS[kind] ?? floor.colour(name);
      row.settings.hidden = !isSelected || kind === "obstacles" || (kind === "robots" && !hasBatteries);
      if (kind === "robots") this.#set(row.charged, charged);
      if (kind !== "regions") continue;
      this.#set(row.heading, yaw === null ? "" : Math.round((180 * yaw) / Math.PI));
      this.#set(row.dock, dock);
      this.#set(row.door, door);
      this.#set(row.opensIn, door?.[1]);
      row.opensIn.parentNode.hidden = !door;
    }
    byId("battery").hidden = !(byId("no-dock").hidden = hasBatteries);
    for (const field of byId("battery").querySelectorAll("input")) this.#set(field, battery[field.name]);
  }

  #groupRow(group) {
    const row = this.#row(group);
    row.details = add(row, "details", "", { ontoggle: () => this.show() });
    row.summary = add(row.details, "summary");
    row.members = add(row.details, "div", "", { className: "members" });
    return row;
  }

  #showGroups({ groups, things }) {
    for (const row of this.#rows("groups", groups, (group) => this.#groupRow(group))) {
      const { members } = row.item, kind = things.find(({ name }) => members.includes(name))?.kind;
      row.summary.textContent = members.length > 12 ? `${members.length} members` : members.join(", ") || "no member";
      const candidates = things.filter((thing) => row.details.open && (kind ? thing.kind === kind : thing.kind !== "obstacles"));
      const choice = ({ name }) => {
        const label = document.createElement("label"), box = add(label, "input", "", { type: "checkbox" });
        box.onchange = () => this.draft.edit("member", { group: row.item.name, name, on: box.checked });
        label.append(` ${name}`);
        return label;
      };
      updateRows(row.members, candidates, keyOf, choice).forEach((label, index) => this.#set(label.firstChild, members.includes(candidates[index].name)));
    }
  }

  show() {
    const { view } = this.draft, { problem } = view;
    show(byId("problem"), problem && !problem.task ? problem.text : "");
    if (!view.things) return;
    this.#showTasks(view);
    this.#showThings(view);
    this.#showGroups(view);
  }

  // By task, the seconds to spare, or null if it has no deadline.
  showSpare(spare) {
    const words = (seconds) => (seconds === null ? "kept" : `${duration(seconds)} ${seconds < 0 ? "too slow" : "to spare"}`);
    for (const row of byId("tasks").children) {
      const own = Object.entries(spare).filter(([name]) => name === row.item.name || name.startsWith(`${row.item.name}[`));
      own.sort((a, b) => (a[1] ?? Infinity) - (b[1] ?? Infinity));
      row.spare.replaceChildren();
      row.spare.className = own[0]?.[1] < 0 ? "bad" : "good";
      if (own.length === 1) add(row.spare, "span", words(own[0][1]));
      if (own.length < 2) continue;
      const details = add(row.spare, "details");
      add(details, "summary", `${words(own[0][1])}${own[0][1] === null ? "" : `, at least, in all ${own.length}`}`);
      for (const [name, seconds] of own) add(details, "div", `${name}: ${words(seconds)}`);
    }
  }
}
