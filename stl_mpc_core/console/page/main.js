// Puts the page together. Whenever the model changes, every part shows it anew.
import { post } from "./api.js";
import { ask, byId, notify, oneOf } from "./dom.js";
import { Draft } from "./draft.js";
import { Filing } from "./filing.js";
import { Fleet } from "./fleet.js";
import { Floor } from "./floor.js";
import { attachGestures } from "./gestures.js";
import { Mission } from "./mission.js";
import { Planning } from "./planning.js";
import { Source } from "./source.js";

const draft = new Draft(showAll), floor = new Floor(byId("map"));
const filing = new Filing(draft), source = new Source(draft);
const mission = new Mission(draft, floor, select), planning = new Planning(draft, floor, mission);
let fleet = null, shownView = null;

function showAll(applied) {
  // A save may add the run's length to the text, and that changes no plan.
  if (draft.view.text !== shownView?.text && !applied?.given.quietly) planning.forget();
  if (applied?.deed === "add") floor.selected = { kind: applied.given.kind, name: applied.added };
  if (applied?.deed === "rename") mission.followRename(applied.given);
  if (draft.view !== shownView || !draft.queue.length) mission.show();
  shownView = draft.view;
  floor.things = draft.view.things ?? floor.things;
  floor.inForce = draft.inForce?.things;
  floor.moves = draft.queuedMoves;
  floor.redraw();
  source.show();
  filing.show();
}

function select(thing) {
  floor.selected = thing ? { kind: thing.kind, name: thing.name } : null;
  mission.show();
  floor.redraw();
}

async function importPlaces(file, level) {
  const reader = new FileReader();
  await new Promise((onload) => Object.assign(reader, { onload }).readAsDataURL(file));
  const data = reader.result.split(",").pop();
  const { notes, error } = await draft.edit("places", { name: file.name, data, level });
  if (notes) notify(notes.join("\n"));
  if (!error?.message.endsWith("with --level")) return;
  const isChosen = await ask("Which level?", error.message.replace(" with --level", ""), { yes: "Import" }, true);
  if (isChosen) await importPlaces(file, byId("reply").value);
}

// Under the Fleet panel the map is only for watching, so that no slip of the hand edits it.
const showPanel = oneOf("panel", (chosen) => {
  for (const panel of document.querySelectorAll(".panel")) panel.hidden = panel.id !== chosen;
  document.body.classList.toggle("watching", (floor.isWatching = chosen === "fleet"));
  if (floor.isWatching) planning.forget();
  floor.redraw();
});

attachGestures(floor, draft, select, (thing) => fleet.jobForm.pick(thing));
byId("undo").onclick = () => draft.edit("undo");
byId("import").onclick = () => byId("file").click();
byId("file").onchange = ({ target }) => importPlaces(target.files[0]).finally(() => (target.value = ""));
document.onkeydown = (event) => {
  if (!(event.ctrlKey || event.metaKey) || event.key !== "s") return;
  event.preventDefault();
  filing.save();
};
window.onbeforeunload = (event) => {
  draft.finishTyping();
  if (!draft.isUnedited) event.preventDefault();
};

try {
  const opened = await post("open");
  document.title = `${(byId("name").textContent = opened.name)} · stl_mpc`;
  floor.open(opened.floor, opened.view.bounds ?? opened.floor.bounds);
  if ((await draft.open(opened)) && !draft.isSaved) notify("Your unsaved work has been kept.");
  filing.watchFile();
  if (opened.live) {
    fleet = new Fleet(draft, floor);
    showPanel("fleet");
    document.querySelector("#pattern [value=job]").remove(); // beside a fleet, a job is given and never saved
  }
} catch (error) {
  notify(error.message);
}
