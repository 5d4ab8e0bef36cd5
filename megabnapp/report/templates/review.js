"use strict";
// Keeps a reader's decisions, on candidates and on the cleaning, and turns them all into one config.
// They stay in the browser until a run has taken them in. Any [data-choice] with radio buttons
// shows and changes one.
const review = (function () {
  const { person, recordings } = JSON.parse(document.getElementById("review-data").textContent);
  const file = `${person}_review.toml`;
  const LISTS = { accept: "accepted", reject: "rejected", remove: "remove", keep: "keep" };
  const part = (name) => document.getElementById(`review-${name}`);

  // Each has the status that the last run has `taken` in, and its `status` now.
  const items = Object.entries(recordings).flatMap(([stem, own]) => {
    const rows = [...document.querySelectorAll("#candidate-list [data-choice]")].filter((row) => row.dataset.stem === stem);
    const listed = rows.map((row) => ({ text: row.dataset.choice, taken: row.querySelector("[checked]").value }));
    own.fingerprint ??= rows[0]?.dataset.fingerprint;
    return [...(rows.length ? listed : own.candidates), ...own.cleaning].map((one) => ({ isRemoved: false, ...one, stem, status: one.taken }));
  });
  const byName = new Map(items.map((item) => [`${item.stem} ${item.text}`, item]));
  const itemOf = ({ dataset }) => byName.get(`${dataset.stem} ${dataset.choice}`);
  const keyOf = (item) => [item.stem, recordings[item.stem].fingerprint, item.text].join(" ");

  // What a later run has taken in, or has decided otherwise, is forgotten.
  function restore() {
    for (const item of items) {
      const [then, status] = kept(keyOf(item)) ?? [];
      item.status = then === item.taken ? status : item.taken;
      if (then && then !== item.taken) keep(keyOf(item), null);
    }
    update();
  }

  function decide(item, status) {
    item.status = status;
    if (!keep(keyOf(item), status === item.taken ? null : [item.taken, status])) part("kept").hidden = false;
  }

  // A recording that had decisions stays in it, so that withdrawn ones are withdrawn.
  function config() {
    return Object.entries(recordings).map(([stem, own]) => {
      const lines = Object.entries(LISTS).flatMap(([name, status]) => {
        const texts = items.filter((item) => item.stem === stem && item.status === status).map((item) => item.text);
        return texts.length ? [`${name} = ${JSON.stringify(texts)}`] : [];
      });
      const table = [`[recordings.${JSON.stringify(stem)}]`, ...lines, `fingerprint = "${own.fingerprint}"`];
      return lines.length || (own.isReviewed && own.fingerprint) ? table.join("\n") + "\n\n" : "";
    }).join("");
  }

  // Why the run would refuse these decisions
  function refusals(changed) {
    const gain = (item) => (item.status === "remove" && !item.isRemoved) - (item.isRemoved && (item.status === "keep" || item.taken === "remove"));
    return Object.entries(recordings).flatMap(([stem, { room }]) => ["channels", "components and patterns"].flatMap((what, n) => {
      const own = changed.filter((item) => item.stem === stem && item.text.startsWith("channel ") === (n === 0));
      const over = own.reduce((sum, item) => sum + gain(item), 0) - room[n];
      return over > 0 ? [`Too many ${what} of ${stem} are removed for a map: ${over} more than it can spare.`] : [];
    }));
  }

  function update() {
    for (const element of document.querySelectorAll("[data-choice]")) {
      for (const radio of element.querySelectorAll("input")) radio.checked = radio.value === itemOf(element).status;
    }
    const changed = items.filter((item) => item.status !== item.taken);
    const refused = refusals(changed);
    const isRisky = changed.some((item) => item.isBrain && item.status === "remove");
    part("caution").textContent = [...refused, ...(isRisky ? ["A component to be removed looks like brain activity. A focus may go with it."] : [])].join(" ");
    part("download").disabled = refused.length > 0;
    part("count").textContent = `${changed.length} ${changed.length === 1 ? "decision differs" : "decisions differ"} from this report's run.`;
    part("config").textContent = config();
    part("result").hidden = !changed.length && !Object.values(recordings).some((own) => own.hasUnmet);
  }

  document.addEventListener("change", ({ target }) => {
    if (!target.closest("[data-choice]")) return;
    decide(itemOf(target.closest("[data-choice]")), target.value);
    update();
  });
  part("undo").addEventListener("click", () => (items.forEach((item) => decide(item, item.taken)), update()));
  part("download").addEventListener("click", () => download(file, config(), "application/toml"));
  window.addEventListener("storage", restore);
  restore();
  return { update };
})();
