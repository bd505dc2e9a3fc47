// The live parameters, one small form each. What is being edited is never overwritten.

import { request } from "./connection.js";
import { byId, element, setText } from "./dom.js";
import { fieldFor, written } from "./fields.js";
import { canSteer, latest, on, onNewSession } from "./topics.js";

const panel = byId("parameters");
const help = byId("parameter-help");
const INVITATION = help.textContent;
let rows = new Map();

class Row {
  constructor(parameter) {
    const { name, schema, unit } = parameter;
    const id = `parameter-${name}`;
    this.parameter = parameter;
    this.field = fieldFor(schema);
    this.edits = 0;
    this.error = element("p", { id: `${id}-error`, className: "error", role: "alert" });
    this.inUse = element("p", { className: "fair", hidden: true });

    const input = Object.assign(this.field.input, { id, ariaLabel: name });
    const about = [parameter.help, this.field.range].filter(Boolean).join(" ");
    const units = element("span", { className: "unit" }, unit ?? "");
    input.setAttribute("aria-describedby", `${this.error.id} ${help.id}`);
    input.onfocus = () => setText(help, about);
    input.oninput = () => this.edit();
    this.form = element(
      "form",
      { className: "parameter" },
      element(
        "label",
        { htmlFor: id, title: about },
        name.slice(name.indexOf(".") + 1),
        " ",
        units,
      ),
      input,
      element("button", { ariaLabel: `Set ${name}`, className: "primary" }, "Set"),
      this.error,
      this.inUse,
    );
    this.form.onsubmit = (event) => {
      event.preventDefault();
      if (this.edits) this.send();
    };
    this.form.onkeydown = ({ key, target }) => {
      if (key === "Escape") this.settle();
      if (key === "Enter" && target.matches("select")) this.form.requestSubmit();
    };
    this.settle();
  }

  update(parameter) {
    const changed = JSON.stringify(parameter.value) !== JSON.stringify(this.shown);
    this.parameter = parameter;
    if (!changed) return;
    if (this.edits) {
      setText(this.inUse, `Meanwhile it became ${written(parameter.value) || "empty"}.`);
      this.inUse.hidden = false;
      this.shown = parameter.value;
    } else {
      this.settle();
    }
  }

  edit() {
    this.edits += 1;
    if (this.field.immediate) this.send();
    else this.form.classList.add("edited");
  }

  /** Back to the value that the session has. */
  settle() {
    const { value, automatic } = this.parameter;
    if (this.form.querySelector("button:focus")) this.field.input.focus();
    this.edits = 0;
    this.shown = value;
    this.field.show(value);
    const chosen = typeof automatic === "number" ? Number(automatic.toPrecision(3)) : automatic;
    this.field.input.placeholder = chosen == null ? "none" : `auto: ${written(chosen)}`;
    this.form.classList.remove("edited");
    this.inUse.hidden = true;
    this.showError("");
  }

  async send() {
    const { name } = this.parameter;
    const editsSent = this.edits;
    try {
      const { changed } = await request({ do: "set", values: { [name]: this.field.read() } });
      this.parameter = { ...this.parameter, value: changed[name] };
      if (this.edits === editsSent) this.settle();
    } catch (error) {
      if (this.field.immediate) this.settle();
      this.showError(error.message);
      this.error.scrollIntoView({ block: "nearest" });
    }
  }

  showError(text) {
    setText(this.error, text);
    this.field.input.ariaInvalid = Boolean(text);
  }
}

function build() {
  rows = new Map(
    (latest.parameters ?? []).map((parameter) => [parameter.name, new Row(parameter)]),
  );
  panel.replaceChildren();
  let previous;
  for (const [name, row] of rows) {
    const [node] = name.split(".");
    if (node !== previous) panel.append(element("h3", {}, node));
    panel.append(row.form);
    previous = node;
  }
  help.hidden = !rows.size;
  setText(help, INVITATION);
}

onNewSession(build);
on("parameters", (data) => {
  const parameters = data ?? [];
  if (parameters.length !== rows.size || parameters.some(({ name }) => !rows.has(name))) build();
  for (const parameter of parameters) rows.get(parameter.name).update(parameter);
});
on("link session status", () => (panel.disabled = !canSteer()));
