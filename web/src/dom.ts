// Small helpers for the document.

export function byId(id: string): HTMLElement;
export function byId<T extends HTMLElement>(id: string, kind: new () => T): T;
export function byId(id: string, kind: new () => HTMLElement = HTMLElement): HTMLElement {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`the page has no ${kind.name} called ${id}`);
  return found;
}

/** Strings become text nodes, never markup. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className: string,
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/** Shows a message that belongs to no pane, until it is dismissed. */
export function notify(message: string): void {
  byId("notice-text").textContent = message;
  byId("notice").hidden = false;
}

/** Hides the notice. Given a `message`, it does so only if the notice says that. */
export function dismiss(message?: string): void {
  if (!message || byId("notice-text").textContent === message) byId("notice").hidden = true;
}
