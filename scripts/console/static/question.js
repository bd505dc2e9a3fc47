// The question that the command waits on.

import { request } from "./connection.js";
import { byId, capitalised, clock, element, isTyping, setText, showRefusal } from "./dom.js";
import { latest, on } from "./topics.js";

// A new question takes no answer for this long, so a second press or click cannot reach it.
const DEAF_MS = 800;

const answers = byId("answers");
let shownId = null;
let listening = false;
let timer;
let countdown;

function enable() {
  for (const button of answers.children) button.disabled = !listening || latest.link !== "open";
}

function listen() {
  listening = true;
  enable();
  if (!isTyping()) answers.querySelector(".primary")?.focus();
}

async function send(question, answer) {
  listening = false;
  enable();
  try {
    await request({ do: "answer", question, answer });
  } catch (error) {
    showRefusal(error);
    if (shownId === question) listen();
  }
}

on("link", enable);
on("question", (question) => {
  byId("question").hidden = !question;
  if (question && question.id === shownId) return;
  shownId = question?.id ?? null;
  listening = false;
  clearTimeout(timer);
  clearInterval(countdown);
  setText(byId("question-title"), question?.title);
  setText(byId("question-text"), question?.text);
  if (question?.until) {
    const showTimeLeft = () =>
      setText(byId("question-text"), `${clock(Math.ceil(question.until - Date.now() / 1000))} left`);
    showTimeLeft();
    countdown = setInterval(showTimeLeft, 200);
  }
  const button = (answer, index) =>
    element(
      "button",
      {
        id: `answer-${answer}`,
        className: question.has_default && !index ? "primary" : "",
        onclick: () => send(question.id, answer),
      },
      capitalised(answer),
    );
  answers.replaceChildren(...(question?.answers ?? []).map(button));
  enable();
  if (question) timer = setTimeout(listen, DEAF_MS);
});
