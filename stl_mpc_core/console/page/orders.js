// The operator's orders: start, pause, resume and the emergency stop.
import { pause, post } from "./api.js";
import { byId, notify, show } from "./dom.js";

const ANSWER_MS = 600, GIVE_UP_MS = 4000, RETRY_MS = 300;
const STOPS = ["emergency_stop", "pause"];
const USEFUL = { start: ["ready"], pause: ["running"], resume: ["paused", "stopped"] };

// A stop or a pause is sent until it is answered, and the banner stays until then.
const unanswered = new Set();
function showUnanswered() {
  const names = [...unanswered].map((button) => button.textContent).join(" and ");
  show(byId("unanswered"), names && `${names} has not been answered. The robots may be moving. Still trying…`);
}

async function sendOrder(button, seen) {
  const order = button.dataset.order, mustArrive = STOPS.includes(order);
  const timer = setTimeout(() => {
    if (!mustArrive) return notify(`${button.textContent} has not been answered yet.`);
    unanswered.add(button);
    showUnanswered();
  }, ANSWER_MS);
  for (;;) {
    try {
      const { success, message } = await post(order, { seen }, AbortSignal.timeout(GIVE_UP_MS));
      if (!success || message) notify(`${button.textContent}${success ? "" : " was refused"}: ${message}`);
      break;
    } catch (error) {
      if (!mustArrive) {
        notify(`${button.textContent} may not have reached the fleet. ${error.message}`);
        break;
      }
      await pause(RETRY_MS);
    }
  }
  clearTimeout(timer);
  unanswered.delete(button);
  showUnanswered();
}

// `seen()` names the state that is on the screen, and with it the stop that Resume would end.
export function attachOrders(seen) {
  for (const button of document.querySelectorAll("[data-order]")) button.onclick = () => sendOrder(button, seen());
}

export function offerOrders(status) {
  for (const [order, states] of Object.entries(USEFUL)) {
    document.querySelector(`[data-order=${order}]`).disabled = !states.includes(status) || unanswered.size > 0;
  }
}
