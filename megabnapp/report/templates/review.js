"use strict";
// Turns the decisions on candidates, and the ticks under Quality, into one config. A list of ticks
// replaces the automatic choice, so it is written only where one has changed, or where the last run
// had it. Decisions are kept in the browser until a run has taken them in.
(function () {
  const review = JSON.parse(document.getElementById("review-data").textContent);
  const file = `${review.person}_review.toml`;
  const parts = (name) => document.querySelectorAll(`[data-review=${name}]`);
  const text = (name, value) => parts(name).forEach((part) => (part.textContent = value));
  const rows = [...document.querySelectorAll("tr[data-candidate]")];
  const radios = (row) => [...row.querySelectorAll("input")];
  const status = (row) => radios(row).find((one) => one.checked).value;
  const isChanged = (inputs) => inputs.some((one) => one.checked !== one.defaultChecked);
  const taken = (row) => radios(row).find((one) => one.defaultChecked).value; // as the last run had it
  const keyOf = (row) => [new URL(".", location).href, row.dataset.stem, row.dataset.fingerprint, row.dataset.candidate].join(" ");
  let config = "";

  // A browser may forbid storage, or have no room. The decisions then last until the page is closed.
  function withStorage(work) {
    try {
      work();
    } catch {
      text("kept", "This browser does not keep the decisions, so download them before you leave.");
    }
  }

  function restore() {
    for (const row of rows) {
      // What a later run has taken in, or has decided otherwise, is forgotten.
      const [then, kept] = (localStorage.getItem(keyOf(row)) ?? "").split(" ");
      if (then !== taken(row)) localStorage.removeItem(keyOf(row));
      for (const radio of radios(row)) radio.checked = radio.value === (then === taken(row) ? kept : taken(row));
    }
  }

  function addDecisions(decided) {
    for (const row of rows) decided[row.dataset.stem].fingerprint = row.dataset.fingerprint;
    for (const [name, wanted] of [["accept", "accepted"], ["reject", "rejected"]]) {
      for (const stem of new Set(rows.map((row) => row.dataset.stem))) {
        const own = rows.filter((row) => row.dataset.stem === stem && status(row) === wanted);
        decided[stem][name] = own.map((row) => row.dataset.candidate);
        if (!own.length) delete decided[stem][name];
      }
    }
  }

  // Returns the cautions.
  function addTicks(decided) {
    const cautions = [];
    for (const group of document.querySelectorAll("fieldset[data-override]")) {
      const { stem, override, eyes } = group.dataset;
      if (!isChanged(radios(group))) continue;
      const ticked = radios(group).filter((box) => box.checked);
      const isNumbered = override !== "bad_channels";
      decided[stem][override] = ticked.map((box) => (isNumbered ? Number(box.value) : box.value));
      for (const box of ticked.filter((box) => box.dataset.brain && !box.defaultChecked)) {
        cautions.push(`Component ${box.value} looks like brain activity. Removing it may remove a focus.`);
      }
      if (eyes) cautions.push("With your own list of components, the eyes' fields are no longer removed. Tick the components that hold them.");
      if (!isNumbered) cautions.push("Other bad channels give other components and patterns. Run with the channels first, and then review those.");
    }
    return cautions;
  }

  function update() {
    const decided = structuredClone(review.overrides);
    addDecisions(decided);
    text("caution", [...new Set(addTicks(decided))].join(" "));
    config = Object.entries(decided).filter(([, own]) => Object.keys(own).length).map(([stem, own]) =>
      [`[recordings.${JSON.stringify(stem)}]`, ...Object.entries(own).map(([name, list]) => `${name} = ${JSON.stringify(list)}`), ""].join("\n")).join("\n");
    text("config", config);
    text("patient", `megabnapp-patient --output DIR${review.person === "sub-01" ? "" : ` --label ${review.person.slice(4)}`} --config ${file}`);
    text("flag", `--config ${file}`);
    const changed = isChanged([...document.querySelectorAll("fieldset[data-override] input, tr[data-candidate] input")]);
    parts("result").forEach((part) => (part.hidden = !changed));
  }

  for (const row of rows) row.addEventListener("change", () => withStorage(() => localStorage.setItem(keyOf(row), `${taken(row)} ${status(row)}`)));
  document.addEventListener("change", update);
  parts("download").forEach((button) => button.addEventListener("click", () => download(file, config, "application/toml")));
  window.addEventListener("storage", () => (withStorage(restore), update()));
  window.addEventListener("pageshow", update);
  withStorage(restore);
})();
