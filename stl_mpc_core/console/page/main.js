// The scenario's text is the one truth: each edit goes to the server, which answers with a view of it.
import { post } from "./api.js";
import { ask, byId, notify, oneOf, show } from "./dom.js";
import { watchFleet } from "./fleet.js";
import { Floor } from "./floor.js";
import { attachGestures } from "./gestures.js";
import { Mission } from "./mission.js";
import { Planning } from "./planning.js";

const TYPING_MS = 400, MOST_UNDONE = 100;
const floor = new Floor(byId("map")), earlier = [];
let text = "", saved = { text: "", version: "" }, queue = Promise.resolve(), typing = null;

// One step at a time, since each works on the text that the last one left.
function inTurn(step) {
  return (queue = queue.then(step).catch((error) => notify(error.message)));
}

function markSaved() {
  byId("saved").textContent = text !== saved.text || !saved.version ? "not saved" : "saved";
  byId("undo").disabled = !earlier.length;
}

function showView(view, remember = true) {
  if (view.text !== text) {
    if (remember) earlier.push(text);
    earlier.splice(0, earlier.length - MOST_UNDONE);
    planning.forget();
  }
  text = view.text;
  if (document.activeElement !== byId("text")) byId("text").value = text;
  floor.things = view.things ?? floor.things;
  mission.show(view);
  show(byId("source-problem"), view.problem?.text);
  markSaved();
  floor.redraw();
}

function select(thing) {
  floor.selected = thing ? { kind: thing.kind, name: thing.name } : null;
  mission.markSelection();
  floor.redraw();
}

function edit(deed, given) {
  return inTurn(async () => {
    const { view, added } = await post("edit", { text, deed, arguments: given });
    if (deed === "add" || deed === "rename") floor.selected = { kind: given.kind, name: added ?? given.to };
    showView(view);
    return added;
  });
}

function takeTyping() {
  if (!typing) return;
  typing = clearTimeout(typing);
  inTurn(async () => showView((await post("edit", { text: byId("text").value })).view));
}

async function currentText() {
  takeTyping();
  if (document.activeElement.matches("#tasks textarea")) document.activeElement.onchange();
  await queue;
  return text;
}

async function open() {
  const opened = await post("open");
  document.title = `${(byId("name").textContent = opened.name)} · stl_mpc`;
  saved = { text: opened.view.text, version: opened.version };
  floor.open(opened.floor, opened.view.bounds ?? opened.floor.bounds);
  showView(opened.view, Boolean(text));
  return opened;
}

async function save() {
  const wanted = await currentText();
  try {
    saved = await post("save", { text: wanted, version: saved.version });
    // The file may have gained the length of its run. What was typed meanwhile is kept.
    if (saved.text !== wanted) await inTurn(async () => {
      const { view } = await post("edit", { text: saved.text });
      if (text === wanted && byId("text").value === wanted) showView(view, false);
    });
    markSaved();
  } catch (error) {
    if (error.status !== 409) return notify(error.message);
    const advice = "You can load that file. Undo then brings your own text back, to save over it.";
    if (await ask(error.message, advice, "Load it")) inTurn(open);
  }
}

async function sendChange() {
  const wanted = await currentText();
  byId("send").disabled = true;
  try {
    notify("Trying the change…");
    const trial = await post("change", { text: wanted, dry_run: true });
    show(byId("notice"));
    const details = trial.differences.join("\n") || "Nothing differs.";
    if (!trial.accepted) return await ask("The fleet would refuse this change.", `${details}\n\n${trial.reason}`);
    if (!(await ask("The fleet would accept this change.", details, "Send it, and save"))) return;
    const { accepted, reason } = await post("change", { text: wanted, dry_run: false });
    notify(accepted ? "The change was accepted." : `The change was refused: ${reason}`);
    if (accepted) await save();
  } catch (error) {
    notify(error.message);
  } finally {
    byId("send").disabled = false;
  }
}

async function importPlaces(file, level) {
  const address = await new Promise((resolve) => Object.assign(new FileReader(), { onload: ({ target }) => resolve(target.result) }).readAsDataURL(file));
  try {
    const { view, notes } = await post("import", { text, name: file.name, data: address.split(",").pop(), level });
    showView(view);
    notify(notes.join("\n"));
  } catch (error) {
    if (!error.message.endsWith("with --level")) throw error;
    const chosen = await ask("Which level?", error.message.replace(" with --level", ""), "Import", true);
    if (chosen) await importPlaces(file, String(chosen));
  }
}

const mission = new Mission(floor, edit, select), planning = new Planning(floor, mission, currentText);
const showPanel = oneOf("panel", (chosen) => document.querySelectorAll(".panel").forEach((panel) => (panel.hidden = panel.id !== chosen)));
attachGestures(floor, edit, select);
byId("save").onclick = save;
byId("send").onclick = sendChange;
byId("undo").onclick = () => inTurn(async () => {
  if (!earlier.length) return;
  const { view } = await post("edit", { text: earlier.at(-1) });
  earlier.pop();
  showView(view, false);
});
byId("import").onclick = () => byId("file").click();
byId("file").onchange = ({ target }) => inTurn(() => importPlaces(target.files[0]).finally(() => (target.value = "")));
byId("text").onblur = takeTyping;
byId("text").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(takeTyping, TYPING_MS);
};
document.onkeydown = (event) => {
  if (!(event.ctrlKey || event.metaKey) || event.key !== "s") return;
  event.preventDefault();
  save();
};
window.onbeforeunload = (event) => void (text !== saved.text && event.preventDefault());

inTurn(async () => {
  if (!(await open()).live) return;
  showPanel("fleet");
  watchFleet(floor);
});
