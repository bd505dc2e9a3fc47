// Waking a menu and sending it to sleep. A session with a menu gives its screen more room.

import { request } from "./connection.js";
import { byId, isTyping, setText, showRefusal } from "./dom.js";
import { canSteer, latest, on } from "./topics.js";

for (const [id, awake] of Object.entries({ wake: true, sleep: false })) {
  byId(id).onclick = () =>
    request({ do: "set", values: { [latest.session.awake_parameter]: awake } }).catch(showRefusal);
}

on("link session status", () => {
  const hasMenu = Boolean(latest.session?.awake_parameter);
  byId("live").classList.toggle("menu", hasMenu);
  byId("menu-controls").hidden = !hasMenu;
  byId("menu-controls").disabled = !canSteer();
  setText(byId("menu-state"), latest.status?.asleep ? "Asleep" : "Awake");
});

// What the participant types arrives here if this page has the focus. It must press nothing.
for (const type of ["keydown", "keyup"]) {
  const ignore = (event) => {
    if (!latest.session?.sends_keys || isTyping() || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    event.stopImmediatePropagation();
  };
  addEventListener(type, ignore, { capture: true });
}
on("session", (session) => (byId("shortcuts").hidden = Boolean(session?.sends_keys)));
