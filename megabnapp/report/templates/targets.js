"use strict";
// Adds to the planner how far the extent of each finding lies from the plan.
(function () {
  const targets = JSON.parse(document.getElementById("targets-data").textContent);
  if (!window.planned?.plan.sources) return;
  for (const { method, title, fromMm, extent } of targets) {
    const card = document.createElement("div");
    card.className = "card target";
    card.dataset.method = method;
    const update = () => {
      const { distance, away, shares } = window.planned;
      const taken = extent.filter((source) => shares[source] >= 0.5).length / extent.length;
      const part = `${Math.max(Math.round(100 * taken), 1)}% of its extent inside`;
      card.dataset.distance_mm = distance(fromMm);
      card.textContent = `${title}: ${taken ? part : away(distance(fromMm))}.`;
    };
    document.getElementById("plan-totals").before(card);
    document.addEventListener("planned", update);
    update();
  }
})();
