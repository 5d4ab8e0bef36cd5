"use strict";
// Adds to the planner how far each finding that is a point lies from the plan.
(function () {
  const targets = JSON.parse(document.getElementById("targets-data").textContent);
  if (!window.planned?.plan.sources) return;
  for (const { method, title, fromMm } of targets) {
    const card = document.createElement("div");
    card.className = "card target";
    card.dataset.method = method;
    const update = () => {
      card.dataset.distance_mm = window.planned.distance(fromMm);
      card.textContent = `${title}: ${window.planned.away(window.planned.distance(fromMm))}.`;
    };
    document.getElementById("plan-totals").before(card);
    document.addEventListener("planned", update);
    update();
  }
})();
