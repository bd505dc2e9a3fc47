// The note that is being written. It outlives a lost connection, a reload and its session.

import { byId, setText } from "./dom.js";
import { mark } from "./marks.js";
import { canSteer, latest, on } from "./topics.js";

// The box is never disabled: it would lose the focus, and the typing would work the shortcuts.
const note = byId("note");
let sending = false;

function keep(text) {
  if (note.value !== text) note.value = text;
  sessionStorage.setItem("note", text);
  byId("unsent").hidden = latest.session !== null || !text.trim();
  setText(byId("unsent-text"), `The session ended before this note was added: “${text}”`);
}

/** Sends what is in the box, if anything. */
export async function sendNote() {
  const text = note.value;
  if (sending || !text.trim()) return;
  sending = true;
  // A refused note stays in the box, and so does whatever was typed after this one.
  if ((await mark("note", { text })) && note.value.startsWith(text)) {
    keep(note.value.slice(text.length));
  }
  sending = false;
}

keep(sessionStorage.getItem("note") ?? "");
on("session", () => keep(note.value));
on("link session status", () => (byId("add-note").disabled = !canSteer()));
note.oninput = () => keep(note.value);
byId("discard-note").onclick = () => keep("");
byId("note-form").onsubmit = (event) => {
  event.preventDefault();
  sendNote();
};
