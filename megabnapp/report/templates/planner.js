"use strict";
// The planner. Analyses add their markers to it when it sends the event "planned".
(function () {
  const plan = JSON.parse(document.getElementById("plan-data").textContent);
  const boxes = [...document.querySelectorAll("#plan-table input")];
  const shapes = [...document.querySelectorAll("#plan-map .regions use")];
  const members = shapes.map((_, shape) => plan.regions.map((_, i) => i).filter((i) => plan.shapeOf[i] === shape));
  const isResected = (i) => fractions[i] > plan.resectedAbove;
  let fractions = [...(plan.starts[0] ?? plan.regions.map(() => 0))];
  let start = 0;
  let clicked = new Set();
  const nameBox = document.getElementById("plan-name");

  // A plan outlasts a reload, for as long as the resections that it may start from are the same.
  const basis = JSON.stringify([plan.atlas, plan.names, plan.starts]);
  const last = kept(`${plan.person} plan`);
  if (last?.basis === basis) {
    [fractions, start, clicked, nameBox.value] = [last.fractions, last.start, new Set(last.clicked), last.name];
    document.getElementById("plan-kept").textContent = "This is the plan as you left it.";
  }

  function remember() {
    keep(`${plan.person} plan`, { basis, fractions, start, clicked: [...clicked], name: nameBox.value });
    update();
  }

  // A region that has been clicked is wholly taken or spared. The others keep what the start took.
  function sourceShares() {
    return plan.sources?.regions.map((region, i) =>
      clicked.has(region) ? fractions[region] : plan.sources.starts[start]?.[i] ?? 0);
  }

  // As at_sources in megabnapp/resection/fractions.py
  function distance(shares, fromMm) {
    const taken = fromMm.filter((_, i) => shares[i] >= plan.takenFrom);
    return taken.length ? Math.min(...taken) : NaN;
  }

  function away(mm) {
    return isNaN(mm) ? "not taken" : mm === 0 ? "inside" : `${Math.max(Math.round(mm), 1)} mm away`;
  }

  // A label in BIDS has only plain letters and digits, and no two resections may share one.
  function planName() {
    const spelt = { ä: "ae", ö: "oe", ü: "ue", Ä: "Ae", Ö: "Oe", Ü: "Ue", ß: "ss" };
    const typed = nameBox.value.normalize("NFC");
    const plain = typed.replace(/./g, (one) => spelt[one] ?? one).normalize("NFKD").replace(/[^A-Za-z0-9]/g, "");
    const used = ["", "resection", "performed", ...plan.names].map((one) => one.replace(/[^A-Za-z0-9]/g, "").toLowerCase());
    let name = plain.slice(0, 40) || "plan";
    for (let n = 2; used.includes(name.toLowerCase()); n++) name = `${plain.slice(0, 40) || "plan"}v${n}`;
    document.getElementById("plan-saved").textContent = name === typed ? "" : `is saved as ${name}`;
    return name;
  }

  // With each region go the sources that are taken of it, so that the plan keeps a mask's shape.
  function planTable() {
    const unknown = (plan.resectedAbove + plan.sparedBelow) / 2;
    const rows = new Map(plan.regions.flatMap((region, i) => (fractions[i] === 0 ? [] : [[i, []]])));
    sourceShares()?.forEach((share, i) => {
      const row = rows.get(plan.sources.regions[i]) ?? rows.values().next().value;
      if (share > 0) row.push(`v${plan.sources.vertices[i]}=${share}`);
    });
    const lines = [...rows].map(([i, own]) => [plan.regions[i], fractions[i] ?? unknown, own.join(" ") || "none"]);
    return [["region", "resected_fraction", "vertices"], ...lines]
      .map((cells) => cells.slice(0, plan.sources ? 3 : 2).join("\t") + "\n").join("");
  }

  function output(name, value, digits) {
    const element = document.getElementById("plan-" + name);
    element.dataset.value = value;
    element.textContent = isNaN(value) ? "n/a" : value.toFixed(digits);
    return element;
  }

  // How much of each finding's extent the plan takes, or how far it lies
  function measureTargets(shares) {
    document.querySelectorAll("#planner .target").forEach((card, n) => {
      const { title, fromMm, extent } = plan.targets[n];
      const taken = extent.filter((source) => shares[source] >= plan.takenFrom).length / extent.length;
      const part = `${Math.max(Math.round(100 * taken), 1)}% of its extent inside`;
      card.dataset.distance_mm = distance(shares, fromMm);
      card.textContent = `${title}: ${taken ? part : away(distance(shares, fromMm))}.`;
    });
  }

  function update() {
    output("n_resected", plan.regions.filter((_, i) => isResected(i)).length, 0);
    output("volume", plan.volumes ? plan.volumes.reduce((sum, one, i) => sum + one * fractions[i], 0) / 1000 : NaN, 1);
    for (const box of boxes) {
      const share = fractions[box.value];
      box.checked = isResected(box.value);
      box.closest("tr").className = box.checked ? "chosen" : "";
      box.closest("tr").querySelector(".share").textContent = share === null ? "n/a" : Math.round(100 * share) + "%";
    }
    const chosen = shapes.filter((_, shape) => members[shape].some(isResected));
    for (const shape of shapes) shape.setAttribute("aria-checked", chosen.includes(shape));
    for (const layer of document.querySelectorAll("#plan-map .outlines g")) {
      layer.replaceChildren(...chosen.map((shape) => {
        const outline = document.createElementNS(shape.namespaceURI, "use");
        outline.setAttribute("href", shape.getAttribute("href"));
        return outline;
      }));
    }
    planName();
    document.getElementById("plan-download").disabled = !fractions.some((share) => share > 0);
    const shares = sourceShares();
    measureTargets(shares);
    window.planned = { plan, fractions, output, shares, away, distance: (fromMm) => distance(shares, fromMm) };
    document.dispatchEvent(new Event("planned"));
  }

  function toggle(regions) {
    const share = regions.some(isResected) ? 0 : 1;
    for (const i of regions) {
      fractions[i] = share;
      clicked.add(i);
    }
    remember();
  }

  shapes.forEach((shape, index) => {
    if (!members[index].length) return;
    const title = document.createElementNS(shape.namespaceURI, "title");
    title.textContent = members[index].map((i) => `${plan.spoken[i]}: ${plan.values[i]?.toFixed(1) ?? "n/a"}`).join("\n");
    shape.append(title);
    shape.setAttribute("role", "checkbox");
    // The map is one stop for Tab, and the arrow keys go from region to region.
    shape.setAttribute("tabindex", document.querySelector('#plan-map [tabindex="0"]') ? -1 : 0);
    shape.addEventListener("click", () => toggle(members[index]));
    shape.addEventListener("keydown", (event) => {
      const step = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[event.key];
      const stops = shapes.filter((other) => other.hasAttribute("tabindex"));
      if (step) stops.at((stops.indexOf(shape) + step) % stops.length).focus();
      else if (event.key === " " || event.key === "Enter") toggle(members[index]);
      else return;
      event.preventDefault();
    });
  });
  for (const box of boxes) box.addEventListener("change", () => toggle([Number(box.value)]));
  // So is the table, where Enter shows the row's region in the viewer.
  for (const one of document.querySelectorAll("#plan-table tbody :is(input, a)")) one.tabIndex = one === boxes[0] ? 0 : -1;
  document.querySelector("#plan-table tbody").addEventListener("keydown", (event) => {
    const row = event.target.closest("tr");
    const next = { ArrowDown: row.nextElementSibling, ArrowUp: row.previousElementSibling }[event.key];
    if (event.key === "Enter") row.querySelector("a")?.click();
    if (!next) return;
    for (const box of boxes) box.tabIndex = next.contains(box) ? 0 : -1;
    next.querySelector("input").focus();
    event.preventDefault();
  });
  for (const button of document.querySelectorAll("[data-start]")) {
    button.addEventListener("click", () => {
      start = button.dataset.start;
      clicked.clear();
      fractions = [...(plan.starts[start] ?? plan.regions.map(() => 0))];
      remember();
    });
  }
  document.getElementById("plan-download").addEventListener("click", () => {
    const file = `${plan.person}_atlas-${plan.atlas}_label-resection_desc-${planName()}_regions.tsv`;
    download(file, planTable(), "text/tab-separated-values");
  });
  nameBox.addEventListener("input", remember);
  window.addEventListener("pageshow", update); // after Back, the browser may have restored ticks
  update();
})();
