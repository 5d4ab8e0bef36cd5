"use strict";
// Adds the scan's markers to the planner, as focus/findings.py defines them.
(function () {
  const scan = JSON.parse(document.getElementById("focus-data").textContent);
  const card = document.createElement("div");
  card.className = "card";
  card.id = "plan-focus";

  function markersOf({ plan, shares, distance }) {
    const values = (test) => scan.values.filter((value, i) => value !== null && test(shares[i]));
    const resected = values((share) => share > plan.resectedAbove);
    const spared = values((share) => share < plan.sparedBelow);
    let wins = 0;
    for (const r of resected) for (const s of spared) wins += (s > r) + (s === r) / 2;
    const cluster = shares.filter((_, i) => scan.inCluster[i]);
    return {
      distance_mm: distance(scan.fromPeakMm),
      cluster_inside: cluster.reduce((a, b) => a + b, 0) / cluster.length,
      d_rs: wins / (resected.length * spared.length),
    };
  }

  function update() {
    const markers = markersOf(window.planned);
    const d_rs = isNaN(markers.d_rs) ? "" : `, and d_rs is ${markers.d_rs.toFixed(2)}`;
    Object.assign(card.dataset, markers);
    card.textContent = `The scan's main peak${scan.isFinding ? "" : ", which is no finding,"} is ${window.planned.away(markers.distance_mm)}. ` +
      `${Math.round(100 * markers.cluster_inside)}% of its cluster is taken${d_rs}.`;
  }

  if (!window.planned?.plan.sources) return;
  document.getElementById("plan-totals").before(card);
  document.addEventListener("planned", update);
  update();
})();
