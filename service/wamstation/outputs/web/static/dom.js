// Text enters the page only through these, and so only ever as text.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** A sentence of the station's, with each setting that it names in backticks set as code. */
export function prose(text) {
  return text.split(/`([^`]+)`/).map((part, i) => (i % 2 ? element("code", "", part) : part));
}

export function receiverLink(name, text = name) {
  const href = new URL(`receivers/${encodeURIComponent(name)}`, import.meta.url);
  return Object.assign(element("a", "", text), { href });
}

/** Replace an element's children, unless the reader is selecting text among them. A link keeps the focus. */
export function fill(id, children) {
  const [parent, selection, focused] = [byId(id), getSelection(), document.activeElement];
  if (!selection.isCollapsed && parent.contains(selection.anchorNode)) return;
  const href = parent.contains(focused) && focused.href;
  parent.replaceChildren(...children);
  if (href) [...parent.querySelectorAll("a")].find((link) => link.href === href)?.focus({ preventScroll: true });
}

export function fillFacts(id, facts) {
  const pair = ([name, text]) => element("div", "", element("dt", "", name), element("dd", "", text));
  fill(id, Object.entries(facts).map(pair));
}
