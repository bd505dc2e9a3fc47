// Waking a menu and sending it to sleep. A session with a menu gives its screen more room.

import { request } from "./connection.js";
import { byId, setText, showRefusal } from "./dom.js";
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
