// Small helpers. All text goes in through textContent, so a name can never become markup.
export const byId = (id) => document.getElementById(id);

export function add(parent, tag, textContent = "", properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent }, properties));
}

export function show(element, text) {
  element.textContent = text ?? "";
  element.hidden = !text;
}

export function duration(seconds) {
  const whole = Math.round(Math.abs(seconds));
  if (whole < 120) return `${whole} s`;
  const [large, small, units] = whole < 7200 ? [whole / 60, whole % 60, ["min", "s"]] : [whole / 3600, (whole / 60) % 60, ["h", "min"]];
  return `${Math.floor(large)} ${units[0]} ${Math.floor(small)} ${units[1]}`;
}

let noticeTimer;
export function notify(text) {
  show(byId("notice"), text);
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => show(byId("notice")), 4000 + 50 * text.length);
}

export const timeOfDay = (seconds) => new Date(1000 * seconds).toLocaleTimeString([], { hour12: false });

// `choices` has each button's words by its id. Resolves to the id of the one that is pressed, or to "".
export function ask(question, details, choices = {}, wantsReply = false) {
  const dialog = byId("dialog"), opener = document.activeElement;
  dialog.onclose?.(); // an earlier question counts as cancelled
  byId("question").textContent = question;
  show(byId("details"), details);
  Object.assign(byId("reply"), { hidden: !wantsReply, value: "" });
  byId("choices").replaceChildren();
  Object.entries(choices).forEach(([id, words], index) => add(byId("choices"), "button", words, { id, value: id, className: index ? "" : "primary" }));
  add(byId("choices"), "button", Object.keys(choices).length ? "Cancel" : "Close", { id: "no", value: "" });
  dialog.returnValue = "";
  dialog.onkeydown = ({ key }) => key === "Escape" && dialog.close();
  dialog.show();
  dialog.querySelector(wantsReply ? "input" : "button").focus();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.onclose = null;
      resolve(dialog.returnValue);
      opener?.focus();
    };
  });
}

// Give the list a row for each item. A row is kept while its key stays, so that it keeps the focus.
export function updateRows(list, items, keyOf, build) {
  const before = new Map([...list.children].map((row) => [row.key, row]));
  const rows = items.map((item) => {
    const key = keyOf(item), row = before.get(key) ?? Object.assign(build(item), { key });
    before.delete(key);
    return row;
  });
  for (const row of [...list.children]) if (!rows.includes(row)) row.remove();
  rows.forEach((row, index) => list.children[index] === row || list.insertBefore(row, list.children[index] ?? null));
  return rows;
}

// Of a row of buttons, one is pressed. Returns a function that presses one by its value.
export function oneOf(key, onChange) {
  const buttons = [...document.querySelectorAll(`[data-${key}]`)];
  const press = (value) => {
    for (const button of buttons) button.setAttribute("aria-pressed", button.dataset[key] === value);
    onChange(value);
  };
  for (const button of buttons) button.onclick = () => press(button.dataset[key]);
  return press;
}
