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

// Resolves to false, or else to true or to what was typed.
export function ask(question, details, yes, wantsReply = false) {
  const dialog = byId("dialog"), reply = byId("reply");
  byId("question").textContent = question;
  show(byId("details"), details);
  show(byId("yes"), yes);
  Object.assign(reply, { hidden: !wantsReply, value: "" });
  dialog.returnValue = "";
  dialog.onkeydown = ({ key }) => key === "Escape" && dialog.close();
  dialog.show();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes" && (reply.value || true))));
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
