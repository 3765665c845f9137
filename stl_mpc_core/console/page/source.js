// The YAML panel.
import { add, byId, show } from "./dom.js";

export class Source {
  #shown = ""; // what the panel held before the last keystroke

  constructor(draft) {
    this.draft = draft;
    this.field = byId("text");
    // Only the difference is sent, so an edit that was made on the map meanwhile is kept.
    this.field.oninput = () => {
      const base = this.#shown;
      draft.type("type", { base, other: (this.#shown = this.field.value) });
    };
    this.field.onscroll = () => (byId("numbers").scrollTop = this.field.scrollTop);
  }

  show() {
    const { draft, field } = this, { problem } = draft.view;
    this.#replace(draft.lastQueued("type")?.other ?? draft.text);
    show(byId("source-problem"), problem?.text);
    const numbers = field.value.split("\n").map((_, index) => `${index + 1}\n`), faulty = problem?.line ?? numbers.length + 1;
    byId("numbers").replaceChildren(numbers.slice(0, faulty - 1).join(""));
    add(byId("numbers"), "strong", numbers[faulty - 1] ?? "");
    byId("numbers").append(numbers.slice(faulty).join(""));
    field.onscroll();
  }

  // Change only what differs, so that the caret stays with its text.
  #replace(text) {
    const { value } = this.field, most = Math.min(value.length, text.length);
    let head = 0, tail = 0;
    while (head < most && value[head] === text[head]) head++;
    while (tail < most - head && value.at(-1 - tail) === text.at(-1 - tail)) tail++;
    if (value !== text) this.field.setRangeText(text.slice(head, text.length - tail), head, value.length - tail);
    this.#shown = this.field.value;
  }
}
