// A form control for a JSON schema: `{input, show(value), read(), range, immediate}`.
// The server is the judge of a value. It reads text as after --set, so plain text goes quoted.

import { element } from "./dom.js";

const BOUNDS = {
  minimum: "at least",
  exclusiveMinimum: "above",
  maximum: "at most",
  exclusiveMaximum: "below",
};
const literal = (value) => (typeof value === "string" ? JSON.stringify(value) : value);
const isNumeric = (schema) => ["number", "integer"].includes(schema?.type);
const textBox = () => element("input", { autocomplete: "off", spellcheck: false });

export function fieldFor(schema) {
  const resolved = (part) => (part.$ref ? schema.$defs[part.$ref.split("/").at(-1)] : part);
  const options = (schema.anyOf ?? [schema]).map(resolved);
  const kinds = options.filter(({ type }) => type !== "null");
  const nullable = kinds.length < options.length;
  const only = kinds.length === 1 ? { ...schema, ...kinds[0] } : {};
  const choices = kinds.map(choicesOf);

  if (only.type === "boolean" && !nullable) return checkbox();
  if (choices.every(Boolean)) return menu([...(nullable ? [null] : []), ...choices.flat()]);
  if (isNumeric(only)) return number(only, nullable);
  if (only.type === "array" && (isNumeric(only.items) || only.items?.type === "string")) {
    return list(nullable);
  }
  return text(only.type === "string", nullable);
}

function choicesOf(schema) {
  if (schema.type === "boolean") return [true, false];
  return "const" in schema ? [schema.const] : schema.enum;
}

/** A value as a person would write it. */
export function written(value) {
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (Array.isArray(value)) return value.join(", ");
  return String(value ?? "");
}

function checkbox() {
  const input = element("input", { type: "checkbox" });
  return {
    input,
    immediate: true,
    show: (value) => (input.checked = value),
    read: () => input.checked,
  };
}

function menu(choices) {
  const options = choices.map((choice) => new Option(written(choice ?? "automatic")));
  const input = element("select", {}, ...options);
  return {
    input,
    show: (value) => (input.selectedIndex = choices.indexOf(value)),
    read: () => literal(choices[input.selectedIndex]),
  };
}

function number(schema, nullable) {
  // Not type=number, which drops a mistyped character in silence and changes under the wheel.
  const input = Object.assign(textBox(), { inputMode: "decimal" });
  const bounds = Object.keys(BOUNDS).filter((bound) => bound in schema);
  const limits = bounds.map((bound) => `${BOUNDS[bound]} ${schema[bound]}`).join(" and ");
  const kind = schema.type === "integer" ? "A whole number" : "A number";
  return {
    input,
    range: `${[kind, limits].filter(Boolean).join(", ")}${nullable ? ", or empty" : ""}.`,
    show: (value) => (input.value = written(value)),
    read() {
      const typed = input.value.trim();
      if (!typed) return nullable ? null : "";
      return Number.isFinite(Number(typed)) ? Number(typed) : typed;
    },
  };
}

function list(nullable) {
  const input = textBox();
  return {
    input,
    range: "Separate the items with commas.",
    show: (value) => (input.value = written(value)),
    read() {
      const items = input.value
        .split(",")
        .map((item) => item.trim())
        .filter(Boolean);
      return nullable && !items.length ? null : items;
    },
  };
}

function text(isPlain, nullable) {
  const input = textBox();
  const spelled = (value) => (typeof value === "string" ? value : JSON.stringify(value));
  return {
    input,
    range: isPlain ? "" : "Write it as after --set.",
    show: (value) => (input.value = value === null ? "" : spelled(value)),
    read() {
      if (nullable && !input.value) return null;
      return isPlain ? literal(input.value) : input.value;
    },
  };
}
