"use strict";
// Adds the scan's markers to the planner. A region that the user has changed counts as wholly
// taken or spared; the others keep the sources that the plan started with.
(function () {
  const scan = JSON.parse(document.getElementById("focus-data").textContent);
  const card = document.createElement("div");
  card.className = "card";
  card.id = "plan-focus";

  function markersOf({ plan, fractions, start }) {
    const [begun, distance] = scan.resections[plan.names[start]] ?? [[], NaN];
    const changed = new Map(plan.regions.flatMap((region, i) =>
      fractions[i] === (plan.starts[start]?.[i] ?? 0) ? [] : [[region, fractions[i]]]));
    const shares = scan.regions.map((region, i) => changed.get(region) ?? begun[i] ?? 0);
    const values = (test) => scan.values.filter((value, i) => value !== null && test(shares[i]));
    const resected = values((share) => share > plan.resectedAbove);
    const spared = values((share) => share < plan.sparedBelow);
    let wins = 0;
    for (const r of resected) for (const s of spared) wins += (s > r) + (s === r) / 2;
    const cluster = shares.filter((_, i) => scan.inCluster[i]);
    const distances = scan.fromPeakMm.filter((_, i) => shares[i] > 0);
    return {
      distance_mm: changed.size ? (distances.length ? Math.min(...distances) : NaN) : distance,
      cluster_inside: cluster.reduce((a, b) => a + b, 0) / cluster.length,
      d_rs: wins / (resected.length * spared.length),
    };
  }

  function update() {
    const markers = markersOf(window.planned);
    const shown = (value, digits) => (isNaN(value) ? "n/a" : value.toFixed(digits));
    Object.assign(card.dataset, markers);
    card.textContent = `Focus scan: the peak is ${shown(markers.distance_mm, 0)} mm away, ` +
      `${shown(100 * markers.cluster_inside, 0)}% of its cluster is taken, and d_rs is ${shown(markers.d_rs, 2)}.`;
  }

  if (!window.planned) return;
  document.getElementById("plan-totals").before(card);
  document.addEventListener("planned", update);
  update();
})();
