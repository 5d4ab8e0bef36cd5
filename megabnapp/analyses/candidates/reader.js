"use strict";
// Pages through the chosen candidate's traces. The decisions are the list's radio buttons, which
// review.js keeps and turns into a config.
(function () {
  const items = JSON.parse(document.getElementById("candidates-data").textContent);
  const rows = [...document.querySelectorAll("#candidate-list tbody tr")];
  const reader = document.getElementById("reader");
  const svg = document.getElementById("reader-page");
  const [ROW, SECOND, PAGE_S, STEP_S] = [48, 190, 10, 5];
  const SIZES = [-1, 0, 1, 2, 3, 4, 5].flatMap((power) => [1, 1.5, 2, 3, 5, 7].map((one) => one * 10 ** power));
  let [chosen, page, montage, zoom] = [0, 0, 0, 0];

  function add(name, attributes, text) {
    const element = document.createElementNS(svg.namespaceURI, name);
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
    if (text !== undefined) element.textContent = text;
    return svg.appendChild(element);
  }

  // Each channel's samples, by its name
  function channels(strip, names) {
    const codes = Int8Array.from(atob(strip.samples), (letter) => letter.charCodeAt(0));
    const values = Float32Array.from(codes, (code) => code * Math.abs(code) * strip.step);
    const length = values.length / names.length;
    return Object.fromEntries(names.map((name, n) => [name, values.subarray(n * length, (n + 1) * length)]));
  }

  function timeOf(clock, second) {
    const piece = clock.find(([start, stop, clockS]) => start <= second && second < stop && clockS !== null);
    return piece ? new Date(1000 * (piece[2] + second - piece[0]) + 1).toISOString().slice(11, 19) : `${second} s`;
  }

  const sideOf = (label) => (/\d$/.test(label) ? (label.at(-1) % 2 ? "left" : "right") : "midline");

  // The derivations of a montage, each with its height on the page
  function laidOut(item, groups) {
    let y = 0;
    return groups.filter((group) => group.length).flatMap((group, number) => {
      y += ROW / 2;
      return group.map((pair) => {
        const label = pair.join("-");
        return { pair, label, y: (y += ROW), side: item.shown.unit === "µV" ? sideOf(label) : ["over", "mirror"][number] };
      });
    });
  }

  // Draws `seconds` of a strip from the time `from` on, with its left edge at x.
  function drawStrip(item, strip, traces, gain, { x, from, seconds, marks, isTimed = true }) {
    const data = channels(strip, item.shown.names);
    const first = Math.round((from - strip.start) * item.rate);
    const bottom = traces.at(-1).y + ROW;
    const at = (time) => x + (time - from) * SECOND;
    for (let second = Math.ceil(from); isTimed && second <= from + seconds; second++) {
      add("path", { class: "rule", d: `M${at(second)} 0V${bottom}` });
      if (second >= 0) add("text", { x: at(second), y: bottom + 30, "text-anchor": "middle" }, timeOf(item.clock, second));
    }
    for (const { pair, y, side } of traces) {
      const [one, other] = pair.map((name) => data[name].subarray(first, first + seconds * item.rate + 1));
      const points = Array.from(one, (value, n) => {
        const height = Math.max(-3 * ROW, Math.min(3 * ROW, gain * (value - (other ? other[n] : 0))));
        return `${(x + (n * SECOND) / item.rate).toFixed(1)},${(y + height).toFixed(1)}`;
      });
      add("polyline", { class: `trace ${side}`, points: points.join(" ") });
    }
    for (const time of marks.filter((one) => one >= from && one <= from + seconds)) {
      add("path", { class: "mark", d: `M${at(time)} 22l-13-24h26z` });
    }
  }

  // The field from above, with the nose up. Red is positive.
  function drawField(item, x, y, radius) {
    add("circle", { cx: x, cy: y, r: radius + 34, class: "head" });
    add("path", { d: `M${x - 20} ${y - radius - 33}l20-30 20 30`, class: "head" });
    add("text", { x: x - radius - 40, y: y - radius }, "L");
    add("text", { x: x + radius + 20, y: y - radius }, "R");
    const { sensors } = item;
    sensors.forEach(([name, [right, front]], n) => {
      const value = item.shown.field[n];
      const place = { cx: x + radius * right, cy: y - radius * front };
      add("circle", { ...place, r: sensors.length > 32 ? 17 : 28, fill: value > 0 ? "#e4572e" : "#3f8efc", "fill-opacity": Math.abs(value), stroke: "#aab0b8" });
      if (sensors.length <= 32) add("text", { x: place.cx, y: place.cy + 8, "text-anchor": "middle", "font-size": 22 }, name);
    });
  }

  function countPages({ shown, rate }) {
    if (!shown.strips.length) return 1;
    if (shown.kind === "spike") return shown.strips.length - 1;
    const seconds = atob(shown.strips[0].samples).length / shown.names.length / rate;
    return 1 + Math.max(Math.ceil((seconds - PAGE_S) / STEP_S), 0);
  }

  function draw() {
    const item = items[chosen];
    const { shown } = item;
    const title = `${rows[chosen].cells[0].textContent} of ${rows[chosen].cells[1].textContent}`;
    const status = rows[chosen].querySelector("input:checked").value;
    rows.forEach((row, n) => row.classList.toggle("chosen", n === chosen));
    svg.replaceChildren();
    const heading = document.getElementById("reader-title");
    if (!shown.strips.length) {
      heading.textContent = `${title} (${status}) is not drawn, as there are so many. It will be once others are decided.`;
      return svg.setAttribute("viewBox", "0 0 2000 1");
    }
    const [name, groups] = item.montages[montage % item.montages.length];
    const traces = laidOut(item, groups);
    const size = SIZES[Math.max(0, Math.min(SIZES.length - 1, SIZES.findIndex((one) => one > 2.5 * shown.usual) - zoom))];
    const gain = (ROW / size) * (shown.unit === "µV" ? 1 : -1);
    for (const { label, y } of traces) add("text", { x: -14, y: y + 9, "text-anchor": "end" }, label);
    const [average] = shown.strips;
    if (shown.kind === "seizure") {
      const marks = [shown.onset, shown.onset + shown.duration];
      drawStrip(item, average, traces, gain, { x: 0, from: average.start + page * STEP_S, seconds: PAGE_S, marks });
    } else {
      const example = shown.strips[page + 1];
      drawStrip(item, average, traces, gain, { x: 0, from: average.start, seconds: 1, marks: [0], isTimed: false });
      drawStrip(item, example, traces, gain, { x: 2 * SECOND, from: example.start, seconds: 4, marks: [example.start + 2] });
      add("text", { x: SECOND / 2, y: -16, "text-anchor": "middle" }, "Average");
      add("text", { x: 4 * SECOND, y: -16, "text-anchor": "middle" }, `The spike at ${(example.start + 2).toFixed(2)} s`);
      drawField(item, 8.3 * SECOND, 330, 210);
    }
    add("path", { class: "bar", d: `M${PAGE_S * SECOND + 20} 30v${ROW}` });
    add("text", { x: PAGE_S * SECOND + 32, y: 64 }, `${Number(size.toPrecision(2))} ${shown.unit}`);
    svg.setAttribute("viewBox", `-170 -50 ${PAGE_S * SECOND + 350} ${Math.max(traces.at(-1).y, 600) + ROW + 100}`);
    heading.textContent = `${title} (${status}): ${shown.kind === "spike" ? "example" : "page"} ${page + 1} of ${countPages(item)}, ${name.toLowerCase()}${shown.unit === "µV" ? " montage" : ""}`;
    svg.setAttribute("aria-label", heading.textContent);
  }

  function choose(number) {
    if (number < 0 || number >= items.length) return;
    [chosen, zoom] = [number, 0];
    page = items[chosen].shown.kind === "seizure" ? Math.min(1, countPages(items[chosen]) - 1) : 0;
  }

  function decide(status) {
    rows[chosen].querySelector(`input[value=${status}]`).click();
    if (status !== "unreviewed") choose(chosen + 1);
  }

  const ACTIONS = {
    a: () => decide("accepted"),
    r: () => decide("rejected"),
    u: () => decide("unreviewed"),
    m: () => montage++,
    "+": () => zoom++,
    "-": () => zoom--,
    ArrowLeft: () => (page = Math.max(page - 1, 0)),
    ArrowRight: () => (page = Math.min(page + 1, countPages(items[chosen]) - 1)),
    ArrowUp: () => choose(chosen - 1),
    ArrowDown: () => choose(chosen + 1),
  };

  function act(key) {
    ACTIONS[key]();
    draw();
  }

  // Among the radio buttons too, whose own arrow keys would change a decision
  document.getElementById("candidates").addEventListener("keydown", (event) => {
    const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
    if (!(key in ACTIONS) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    act(key);
  });
  for (const button of reader.querySelectorAll("[data-key]")) button.addEventListener("click", () => act(button.dataset.key));
  rows.forEach((row, number) => {
    row.addEventListener("change", () => {
      if (number !== chosen) choose(number);
      draw();
    });
    row.querySelector(".open").addEventListener("click", () => {
      choose(number);
      draw();
      reader.focus();
    });
  });
  window.addEventListener("pageshow", () => {
    choose(Math.max(rows.findIndex((row) => row.querySelector("input:checked").value === "unreviewed"), 0));
    draw();
  });
})();
