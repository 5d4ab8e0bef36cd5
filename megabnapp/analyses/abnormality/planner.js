"use strict";
// The same definitions as megabnapp/stats/markers.py; a test in a browser holds the two together.
function markersOf(plan, fractions) {
  const values = (test) => plan.abnormality.filter((a, i) => a !== null && fractions[i] !== null && test(fractions[i]));
  const resected = values((f) => f > plan.resectedAbove);
  const spared = values((f) => f < plan.sparedBelow);
  const sum = (list) => list.reduce((a, b) => a + b, 0);
  const wins = sum(resected.map((r) => sum(spared.map((s) => (s > r) + (s === r) / 2))));
  const taken = resected.length ? sum(resected) : NaN;
  const left = sum(spared) || NaN;
  return {
    ma_r: taken / resected.length,
    d_rs: wins / (resected.length * spared.length),
    ac_r: (100 * taken) / (taken + left),
    ac_r_spared: (100 * taken) / left,
  };
}

(function () {
  const own = JSON.parse(document.getElementById("markers-data").textContent);

  function update() {
    const { plan, fractions, output } = window.planned;
    for (const [name, value] of Object.entries(markersOf({ ...plan, ...own }, fractions))) {
      const card = output(name, value, 2).closest(".card");
      if (!card) continue;
      const limit = own.thresholds[name];
      const fails = own.directions[name] * (value - limit) < -1e-9 * Math.abs(limit);
      const verdict = isNaN(value) ? "" : fails ? "fails" : "passes";
      card.className = "card " + verdict;
      card.querySelector(".verdict").textContent = verdict;
    }
  }

  document.addEventListener("planned", update);
  update();
})();
