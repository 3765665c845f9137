// Giving a job: one place or two, chosen from a list or by a click on the map.
import { post } from "./api.js";
import { add, byId, notify } from "./dom.js";

// The formula by which one of the robots stays at each place in turn.
function formulaOf(robots, places, stay, within) {
  const tour = (robot, [place, ...later]) => {
    const there = `${stay ? `always[0,${stay}s] ` : ""}${robot} in ${place}`;
    return `eventually[0,${within}s] ${later.length ? `(${there} and ${tour(robot, later)})` : there}`;
  };
  return robots.map((robot) => `(${tour(robot, places)})`).join(" or ");
}

export class JobForm {
  constructor(draft) {
    Object.assign(this, { draft, form: byId("job") });
    byId("new-job").onclick = () => this.#setOpen(this.form.hidden);
    this.form.onsubmit = (event) => {
      event.preventDefault();
      this.#give();
    };
  }

  #names(kind) {
    return this.draft.inForce.things.filter((thing) => thing.kind === kind && !thing.door && !thing.dock).map(({ name }) => name);
  }

  #setOpen(isOpen) {
    const { first, second, robot } = this.form.elements;
    this.form.hidden = !(byId("new-job").ariaExpanded = isOpen);
    if (!isOpen) return byId("new-job").focus();
    for (const [list, kind, none] of [[first, "regions", "Choose, or click the map"], [second, "regions", "nowhere else"], [robot, "robots", "any robot"]]) {
      list.replaceChildren();
      add(list, "option", none, { value: "" });
      for (const name of this.#names(kind)) add(list, "option", name);
    }
    first.focus();
  }

  // A place has been clicked on the map.
  pick({ name }) {
    const { first, second } = this.form.elements;
    if (!this.form.hidden && this.#names("regions").includes(name)) (first.value ? second : first).value = name;
  }

  async #give() {
    const { first, second, robot, stay, within, urgent } = this.form.elements;
    const places = [first.value, second.value].filter(Boolean), everyone = this.#names("robots");
    const crew = this.draft.inForce.groups.find(({ members }) => everyone.every((name) => members.includes(name)));
    const robots = robot.value ? [robot.value] : crew ? [`some(${crew.name})`] : everyone;
    const formula = formulaOf(robots, places, +stay.value, +within.value);
    this.#setOpen(false);
    try {
      const { reason } = await post("give_job", { formula, urgent: urgent.checked });
      if (reason) notify(`The job was refused: ${reason}`);
    } catch (error) {
      notify(`The job may not have reached the fleet. ${error.message}`);
    }
  }
}
