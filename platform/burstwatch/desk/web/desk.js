// What every page does besides its HTML: it keeps typed text until that is saved, and follows the scoring.
"use strict";

(() => {
  const POLL_MS = 2000;
  const main = document.querySelector("main");
  const isTyped = (field) => field.name && !["hidden", "file", "submit"].includes(field.type);
  const keyOf = (field) => (field.type === "checkbox" ? `${field.name} ${field.value}` : field.name);
  const valueOf = (field) => (field.type === "checkbox" ? field.checked : field.value);
  const typedFields = (form) => [...form.elements].filter(isTyped);
  const forms = [...document.querySelectorAll("form[data-draft]")];
  const shown = new Map(forms.flatMap(typedFields).map((field) => [field, valueOf(field)]));
  const isChanged = (field) => valueOf(field) !== shown.get(field);

  function say(words) {
    const notice = Object.assign(document.createElement("p"), { className: "notice", role: "status", textContent: words });
    main.prepend(notice);
  }

  // Only what the user changed is kept, so that it never hides what a colleague has saved meanwhile.
  function keepDraft({ target: form }) {
    if (form.matches(".who")) sessionStorage.clear();
    if (!form.dataset.draft) return;
    const fields = typedFields(form).filter((field) => isChanged(field) || "keep" in field.dataset);
    const values = Object.fromEntries(fields.map((field) => [keyOf(field), valueOf(field)]));
    const page = new URL(form.action).searchParams.get("next");
    sessionStorage.draft = JSON.stringify({ page, form: form.dataset.draft, values });
  }

  // A page that says what was done ends the draft. Otherwise it was refused, or met a login, and goes back in its form.
  function restoreDraft() {
    const draft = JSON.parse(sessionStorage.draft ?? "null");
    const form = forms.find((one) => one.dataset.draft === draft?.form);
    const isDone = document.querySelector("#done");
    const isItsPage = draft?.page === main.dataset.page;
    const isAnswered = form && !main.dataset.page; // as by an upload's preview, which shows the form itself
    if (isDone || isAnswered || isItsPage) sessionStorage.removeItem("draft");
    if (isDone || !isItsPage) return;
    const fields = form ? typedFields(form).filter((field) => keyOf(field) in draft.values) : [];
    for (const field of fields) {
      field[field.type === "checkbox" ? "checked" : "value"] = draft.values[keyOf(field)];
      const fold = field.closest("details");
      if (fold) fold.open = true;
    }
    say(fields.length ? "Nothing is saved yet. What you typed is back in the form." : "That was not done.");
  }

  async function followScoring(banner) {
    const ask = () => fetch(banner.dataset.ask, { redirect: "error" }).then((answer) => answer.json());
    do await new Promise((wake) => setTimeout(wake, POLL_MS));
    while (await ask().catch(() => true));
    if (!main.dataset.page || [...shown.keys()].some(isChanged) || document.activeElement.closest("form")) {
      banner.textContent = "The scoring has finished. Load this page again to see its results.";
    } else {
      sessionStorage.notice = document.querySelector("#done")?.textContent ?? lastNotice ?? "";
      location.reload();
    }
  }

  const lastNotice = sessionStorage.notice;
  sessionStorage.removeItem("notice");
  if (lastNotice) say(lastNotice);
  document.addEventListener("submit", keepDraft);
  restoreDraft();
  const banner = document.querySelector("#scoring");
  if (banner) followScoring(banner);
})();
