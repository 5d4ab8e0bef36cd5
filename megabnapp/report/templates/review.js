"use strict";
// Turns the ticks under Quality into a config. A list replaces the automatic choice, so one is
// written only where a tick has changed, or where the last run had one.
(function () {
  const review = JSON.parse(document.getElementById("review-data").textContent);
  const file = `${review.person}_review.toml`;
  const text = (id, value) => (document.getElementById(id).textContent = value);

  function update() {
    const decided = structuredClone(review.overrides);
    const cautions = [];
    let changed = false;
    for (const group of document.querySelectorAll("fieldset[data-override]")) {
      const { stem, override, eyes } = group.dataset;
      const boxes = [...group.querySelectorAll("input")];
      if (boxes.every((box) => box.checked === box.defaultChecked)) continue;
      const ticked = boxes.filter((box) => box.checked);
      const isNumbered = override !== "bad_channels";
      decided[stem][override] = ticked.map((box) => (isNumbered ? Number(box.value) : box.value));
      changed = true;
      for (const box of ticked.filter((box) => box.dataset.brain && !box.defaultChecked)) {
        cautions.push(`Component ${box.value} looks like brain activity. Removing it may remove a focus.`);
      }
      if (eyes) cautions.push("With your own list of components, the eyes' fields are no longer removed. Tick the components that hold them.");
      if (!isNumbered) cautions.push("Other bad channels give other components and patterns. Run with the channels first, and then review those.");
    }
    const tables = Object.entries(decided).filter(([, own]) => Object.keys(own).length).map(([stem, own]) =>
      [`[recordings.${JSON.stringify(stem)}]`, ...Object.entries(own).map(([name, list]) => `${name} = ${JSON.stringify(list)}`), ""].join("\n"));
    const command = (level, flags) => ["megabnapp BIDS_DIR OUTPUT_DIR", level, flags].filter(Boolean).join(" ");
    text("review-config", tables.join("\n"));
    text("review-commands", [
      command(`participant --participant-label ${review.person.slice(4)} --config ${file}`, review.participantFlags),
      command("group", review.groupFlags),
    ].join("\n"));
    text("review-caution", [...new Set(cautions)].join(" "));
    document.getElementById("review-result").hidden = !changed;
  }

  document.getElementById("quality").addEventListener("change", update);
  document.getElementById("review-download").addEventListener("click", () => {
    download(file, document.getElementById("review-config").textContent, "application/toml");
  });
  window.addEventListener("pageshow", update);
})();
