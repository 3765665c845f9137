// The lists of tasks and of things on the map.
import { add, byId, duration, show } from "./dom.js";
import { FILLS } from "./floor.js";

const KINDS = { regions: "place", obstacles: "keep-out", robots: "robot", tasks: "always", once: "once" };
const TYPING_MS = 400;

// Rows are kept while they stay, so that what is being typed keeps its focus.
function updateRows(list, items, build, emptyText) {
  const before = new Map([...list.children].map((row) => [row.key, row]));
  const rows = items.map((item) => {
    const key = `${item.kind} ${item.name}`;
    return before.get(key) ?? Object.assign(build(item), { key });
  });
  for (const row of before.values()) if (!rows.includes(row)) row.remove();
  rows.forEach((row, index) => list.children[index] === row || list.insertBefore(row, list.children[index] ?? null));
  if (!rows.length) add(list, "li", emptyText, { className: "kind" });
  return rows;
}

export class Mission {
  constructor(floor, edit, select) {
    Object.assign(this, { floor, edit, select });
    byId("pattern").onchange = async ({ target }) => {
      const name = target.value;
      target.value = "";
      const added = await edit("pattern", { name });
      [...byId("tasks").children].find((row) => row.name === added)?.formula.focus();
    };
  }

  #title(parent, { kind, name }) {
    const field = add(parent, "input", "", { className: "name", value: name, ariaLabel: `Name of ${name}`, spellcheck: false });
    field.onchange = async () => {
      await this.edit("rename", { kind, name, to: field.value.trim() });
      field.value = name; // it has a new row, unless the name was refused
    };
    add(parent, "span", KINDS[kind], { className: "kind" });
    add(parent, "button", "×", { className: "delete", ariaLabel: `Delete ${name}`, onclick: () => this.edit("delete", { kind, name }) });
    return field;
  }

  #taskRow({ kind, name }) {
    const row = Object.assign(document.createElement("li"), { name });
    this.#title(add(row, "div", "", { className: "title" }), { kind, name });
    row.formula = add(row, "textarea", "", { rows: 2, spellcheck: false, ariaLabel: `Formula of ${name}` });
    row.problem = add(row, "pre", "", { className: "problem", role: "alert", hidden: true });
    row.spare = add(row, "div");
    row.formula.onchange = () => {
      clearTimeout(row.typing);
      if (row.typing) this.edit("write", { kind, name, formula: row.formula.value.replaceAll("\n", " ") });
      row.typing = null;
    };
    row.formula.oninput = () => {
      clearTimeout(row.typing);
      row.typing = setTimeout(row.formula.onchange, TYPING_MS);
    };
    return row;
  }

  #thingRow(thing) {
    const row = document.createElement("li");
    row.swatch = add(row, "span", "", { className: "swatch" });
    this.#title(row, thing).onfocus = () => this.select(thing);
    return row;
  }

  show({ things, tasks, problem }) {
    show(byId("problem"), problem && !problem.task ? problem.text : "");
    if (!things) return;
    updateRows(byId("tasks"), tasks, (task) => this.#taskRow(task), "Draw places and robots, and then add a task.").forEach((row, index) => {
      if (document.activeElement !== row.formula) row.formula.value = tasks[index].formula;
      show(row.problem, problem?.task === row.name ? problem.text.slice(problem.text.indexOf(`task ${row.name}: `)) : "");
      row.formula.ariaInvalid = !row.problem.hidden;
    });
    updateRows(byId("things"), things, (thing) => this.#thingRow(thing), "Use the tools on the map, or import a file of places.").forEach((row, index) => {
      row.swatch.style.background = FILLS[things[index].kind] ?? this.floor.colour(things[index].name);
    });
    this.markSelection();
  }

  markSelection() {
    const { kind, name } = this.floor.selected ?? {};
    for (const row of byId("things").children) row.classList.toggle("selected", row.key === `${kind} ${name}`);
  }

  // By task, the seconds to spare, or null if it has no deadline.
  showSpare(spare) {
    const words = (seconds) => (seconds === null ? "kept" : `${duration(seconds)} ${seconds < 0 ? "too slow" : "to spare"}`);
    for (const row of [...byId("tasks").children].filter((each) => each.spare)) {
      const own = Object.entries(spare).filter(([name]) => name === row.name || name.startsWith(`${row.name}[`));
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
