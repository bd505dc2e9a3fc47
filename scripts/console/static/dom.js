// Making and filling elements. Text only ever goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

/** A new element with these properties. Children that are strings become text nodes. */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Leaves equal text alone, which spares a layout and keeps a screen reader quiet. */
export function setText(target, text) {
  const wanted = String(text ?? "");
  if (target.textContent !== wanted) target.textContent = wanted;
}

/** Fills a <dl> from [name, text] pairs. */
export function setRows(list, rows) {
  if (list.children.length !== 2 * rows.length) {
    list.replaceChildren(...rows.flatMap(() => [element("dt"), element("dd")]));
  }
  rows.flat().forEach((text, index) => setText(list.children[index], text));
}

/** Seconds as m:ss. */
export function clock(seconds) {
  const whole = Math.max(0, Math.floor(seconds));
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** A click handler that ignores a double click's second half, which would skip a second trial. */
export const once = (action) => (event) => event.detail < 2 && action();

export const isTyping = () =>
  document.activeElement.matches("input:not([type=checkbox]), textarea, .parameter select");

let refusalTimer;

/** Shows, for a while, why a request that has no field of its own was refused. */
export function showRefusal(error) {
  const notice = byId("refusal");
  setText(notice, error.message);
  notice.hidden = false;
  clearTimeout(refusalTimer);
  refusalTimer = setTimeout(() => (notice.hidden = true), 6000);
}
