// The list of receivers beside the scope. The station sends the worst first; only the top of the list becomes rows.

import { byId, element, fill, prose, receiverLink } from "./dom.js";
import { clockKind, known, signed, spaced, whole } from "./words.js";

const FIRST_ROWS = 20; // about a screenful, so that what lies below the list stays in reach
const MOST_ROWS = 200; // rebuilt every few seconds; past this, searching is quicker than scrolling

const folded = (text) => spaced(text).normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const aboutText = ({ name, state, faults, tone }) =>
  [name, state, ...faults, tone === "fault" ? "faulty" : ""].join(" ");

function rowsOf(receiver) {
  const cells = [
    receiverLink(receiver.name),
    receiver.state,
    clockKind(receiver),
    known(receiver.rate_error_ppm, (ppm) => signed(ppm, 1)),
    known(receiver.clock_uncertainty_ns, whole),
    known(receiver.noise_ns, whole),
    whole(receiver.frames_per_s),
  ];
  cells[0].title = `The page of ${receiver.name}`;
  const rows = element("tbody", receiver.tone, element("tr", "", ...cells.map((cell) => element("td", "", cell))));
  rows.dataset.receiver = receiver.name;
  if (receiver.advice)
    rows.append(element("tr", "advice", Object.assign(element("td", "", ...prose(receiver.advice)), { colSpan: 7 })));
  return rows;
}

export class ReceiverList {
  #receivers = [];
  #rows = FIRST_ROWS;

  constructor() {
    byId("find-receiver").addEventListener("input", () => this.#draw(FIRST_ROWS));
    byId("more").addEventListener("click", () => this.#draw(MOST_ROWS));
  }

  show(receivers) {
    this.#receivers = receivers;
    const faulty = receivers.filter(({ tone }) => tone === "fault").length;
    byId("receiver-count").textContent = whole(receivers.length);
    byId("faulty-count").textContent = faulty ? `${whole(faulty)} faulty` : "";
    this.#draw(this.#rows);
  }

  /** Those with every word in their name, state or faults. One whose whole name was typed comes first. */
  #found() {
    const typed = folded(byId("find-receiver").value.trim());
    if (!typed) return this.#receivers;
    const words = typed.split(/\s+/);
    const hasWords = (text) => words.every((word) => text.includes(word));
    const found = this.#receivers.filter((receiver) => hasWords(folded(aboutText(receiver))));
    const exact = found.filter(({ name }) => folded(name) === typed);
    return [...new Set([...exact, ...found])];
  }

  #draw(rows) {
    const found = this.#found();
    const hidden = Math.max(found.length - rows, 0);
    this.#rows = rows;
    fill("receivers", [byId("receivers").tHead, ...found.slice(0, rows).map(rowsOf)]);
    const none = this.#receivers.length ? "No receiver matches." : "None yet.";
    const rest = `and ${whole(hidden)} more${rows === MOST_ROWS ? ": search to find them" : ""}`;
    byId("unlisted").textContent = hidden ? rest : found.length ? "" : none;
    byId("more").hidden = !hidden || rows === MOST_ROWS;
  }
}
