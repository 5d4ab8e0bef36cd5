"use strict";
// Draws pages of EEG and MEG, and fields. parts/traces.py describes what is given.
const RATE = 100;

function drawn(parent, name, attributes = {}, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return parent.appendChild(element);
}

// Each of a strip's n channels
function decoded(strip, n) {
  const codes = Int8Array.from(atob(strip.samples), (letter) => letter.charCodeAt(0));
  const values = Float32Array.from(codes, (code) => code * Math.abs(code) * strip.step);
  return Array.from({ length: n }, (_, row) => values.subarray((row * values.length) / n, ((row + 1) * values.length) / n));
}

function drawCourse(svg, heights, x, step, kind) {
  const points = Array.from(heights, (y, n) => `${(x + n * step).toFixed(1)},${y.toFixed(1)}`);
  drawn(svg, "polyline", { class: `trace ${kind}`, points: points.join(" ") });
}

// A head from above, 520 units wide, with the nose up. Red is positive.
function drawField(svg, { sensors, values }, x, y) {
  const radius = 205;
  const isNamed = (name) => /^(Fp[12]|F[3478z]|T[78]|C[34z]|P[3478z]|O[12])$/.test(name) || sensors.length <= 25;
  const dot = Math.min(38, 190 / Math.sqrt(sensors.length));
  const head = drawn(svg, "g", { class: "field", transform: `translate(${x} ${y})`, "text-anchor": "middle" });
  drawn(head, "circle", { r: radius + 44, class: "head" });
  drawn(head, "path", { d: `M-22 ${-radius - 43}l22-30 22 30`, class: "head" });
  drawn(head, "text", { x: -radius - 20, y: -radius }, "L");
  drawn(head, "text", { x: radius + 20, y: -radius }, "R");
  sensors.forEach(([name, [right, front]], n) => {
    const colour = { fill: values[n] > 0 ? "#f0a030" : "#a883e0", "fill-opacity": Math.abs(values[n]), stroke: "#aab0b8" };
    drawn(drawn(head, "circle", { cx: radius * right, cy: -radius * front, r: dot, ...colour }), "title", {}, name);
  });
  for (const [name, [right, front]] of sensors.filter(([name]) => isNamed(name))) {
    drawn(head, "text", { x: radius * right, y: 11 - radius * front }, name);
  }
}

// Makes a figure.reader page through what it is told to `show`.
function traceReader(figure) {
  const [ROW, SECOND, PAGE_S, STEP_S, SINGLE_S] = [48, 190, 10, 5, 3];
  const WIDTH = PAGE_S * SECOND;
  const SIZES = [-1, 0, 1, 2, 3, 4, 5].flatMap((power) => [1, 1.5, 2, 3, 5, 7].map((one) => one * 10 ** power));
  const sheets = figure.querySelector(".sheets");
  let reel, excerpt, page, zoom, seconds;
  let [montage, isUncleaned] = [0, false];

  function timeOf(second, digits = 0) {
    const piece = reel.clock.find(([start, stop, clockS]) => start <= second && second < stop && clockS !== null);
    if (!piece) return `${second.toFixed(digits)} s`;
    return new Date(1000 * (piece[2] + second - piece[0]) + 1).toISOString().slice(11, digits ? 20 + digits : 19);
  }

  const areSpikes = () => Boolean(excerpt.average);
  const countPages = () => (areSpikes() ? Math.ceil(excerpt.strips.length / 2) : 1 + Math.max(Math.ceil((seconds - PAGE_S) / STEP_S), 0));
  const within = (number) => Math.max(0, Math.min(countPages() - 1, number));
  const pageAt = (time) => within(Math.floor((time - excerpt.strips[0].start - 2) / STEP_S));

  // The derivations of the montage, each with its height on the page
  function laidOut() {
    const sideOf = (label) => (/\d$/.test(label) ? (label.at(-1) % 2 ? "left" : "right") : "midline");
    let y = 0;
    return reel.montages[montage % reel.montages.length][1].filter((group) => group.length).flatMap((group, number) => {
      y += ROW / 2;
      return group.map((pair) => {
        const label = pair.join("-").replace(/-\d+$/, ""); // without CTF's serial number
        const isBad = !isUncleaned && pair.some((name) => excerpt.bad.includes(name));
        return { pair, label, isBad, y: (y += ROW), side: excerpt.unit === "µV" ? sideOf(label) : ["over", "mirror"][number] };
      });
    });
  }

  // Draws `length` seconds of a strip from the time `from` on, with its left edge at x.
  function drawStrip(sheet, strip, x, from, length) {
    const { svg, traces, gain, bottom } = sheet;
    const rows = decoded(strip, excerpt.names.length);
    const first = Math.round((from - strip.start) * RATE);
    const cut = (name) => rows[excerpt.names.indexOf(name)].subarray(first, first + length * RATE + 1);
    const at = (time) => x + (time - from) * SECOND;
    const isShown = (time) => time >= from && time <= from + length;
    for (let second = Math.ceil(from); strip !== excerpt.average && isShown(second); second++) {
      drawn(svg, "path", { class: "rule", d: `M${at(second)} 0V${bottom}` });
      if (second >= 0) drawn(svg, "text", { x: at(second), y: bottom + 34, "text-anchor": "middle" }, timeOf(second));
    }
    for (const second of excerpt.flagged.filter((one) => isShown(one + 0.5))) {
      drawn(svg, "path", { class: "flagged", d: `M${at(second)} ${bottom}h${SECOND}` });
    }
    for (const { pair, y, side } of traces.filter((one) => !one.isBad)) {
      const [one, other] = pair.map(cut);
      const heights = one.map((value, n) => y + Math.max(-3 * ROW, Math.min(3 * ROW, gain * (value - (other?.[n] ?? 0)))));
      drawCourse(svg, heights, x, SECOND / RATE, side);
    }
    const marks = strip === excerpt.average ? [[0, ""]] : excerpt.marks.filter(([time]) => isShown(time));
    marks.forEach(([time, word], n) => {
      drawn(svg, "path", { class: "mark", d: `M${at(time)} 24l-13-24h26z` });
      if (word) drawn(svg, "text", { x: at(time), y: -10 - 30 * (n % 2), "text-anchor": "middle" }, word);
    });
  }

  function drawSpikes(sheet, number) {
    const title = (x, text) => drawn(sheet.svg, "text", { x, y: -10, "text-anchor": "middle" }, text);
    drawStrip(sheet, excerpt.average, (0.5 + excerpt.average.start) * SECOND, excerpt.average.start, 1);
    title(SECOND / 2, "Average");
    excerpt.strips.slice(2 * number, 2 * number + 2).forEach((strip, n) => {
      const [peak, x] = [excerpt.marks[2 * number + n][0], SECOND * (1.3 + n * (SINGLE_S + 0.8))];
      drawStrip(sheet, strip, x, peak - SINGLE_S / 2, SINGLE_S);
      title(x + (SINGLE_S * SECOND) / 2, `The spike at ${timeOf(peak, 2)}`);
    });
    if (reel.field) drawField(sheet.svg, reel.field, WIDTH - 65, 420);
    return Math.max(sheet.bottom + 50, 700);
  }

  // The whole stretch, with its marks, this page, and any spectrogram and field. A click goes there.
  function drawOverview(svg, from, top) {
    const [{ start }] = excerpt.strips;
    const { field, spectrogram } = reel;
    const [left, height] = [field ? 520 : 0, spectrogram ? 430 : 50];
    const scale = (WIDTH - left) / seconds;
    const whole = drawn(svg, "svg", { class: "overview", x: left, y: top, width: WIDTH - left, height });
    drawn(whole, "rect", { width: WIDTH - left, height, fill: "#eceef1" });
    if (spectrogram) {
      const box = { x: scale * (spectrogram.start - start), width: scale * spectrogram.seconds, height };
      drawn(whole, "image", { ...box, href: spectrogram.image, preserveAspectRatio: "none" });
      for (const hz of [5, 10, 15, 20]) {
        drawn(svg, "text", { x: WIDTH + 12, y: top + 11 + (height * (spectrogram.topHz + 0.25 - hz)) / (spectrogram.topHz - 0.5) }, `${hz} Hz`);
      }
    }
    for (const [time] of excerpt.marks) drawn(whole, "path", { class: "mark", d: `M${scale * (time - start)} 24l-13-24h26z` });
    drawn(whole, "rect", { class: "window", x: scale * (from - start), width: scale * PAGE_S, height });
    drawn(svg, "text", { x: left, y: top + height + 36 }, timeOf(start));
    drawn(svg, "text", { x: WIDTH, y: top + height + 36, "text-anchor": "end" }, timeOf(start + seconds - 1));
    if (field) drawField(svg, field, 170, top + 245);
    whole.addEventListener("click", (event) => {
      const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
      page = within(Math.round(((point.x - left) / scale - PAGE_S / 2) / STEP_S));
      draw();
    });
    return top + height + (field ? 80 : 50);
  }

  function drawSheet(number, hasOverview) {
    const svg = drawn(sheets, "svg", { role: "img", "aria-label": reel.title });
    const traces = laidOut();
    const size = SIZES[Math.max(0, Math.min(SIZES.length - 1, SIZES.findIndex((one) => one > 2.5 * excerpt.usual) - zoom))];
    const sheet = { svg, traces, gain: (ROW / size) * (excerpt.unit === "µV" ? 1 : -1), bottom: traces.at(-1).y + ROW };
    for (const { label, y, isBad } of traces) {
      const squeezed = label.length > 9 && { textLength: 195, lengthAdjust: "spacingAndGlyphs" };
      drawn(svg, "text", { x: -14, y: y + 11, "text-anchor": "end", ...squeezed }, label);
      if (isBad) drawn(svg, "text", { x: 14, y: y + 11, class: "bad" }, "bad");
    }
    drawn(svg, "path", { class: "bar", d: `M${WIDTH + 20} 30v${ROW}` });
    drawn(svg, "text", { x: WIDTH + 32, y: 64 }, `${Number(size.toPrecision(2))} ${excerpt.unit.replace("/cm", "")}`);
    if (excerpt.unit.endsWith("/cm")) drawn(svg, "text", { x: WIDTH + 32, y: 100 }, "per cm");
    let height = sheet.bottom + 50;
    if (areSpikes()) height = drawSpikes(sheet, number);
    else {
      const from = excerpt.strips[0].start + number * STEP_S;
      drawStrip(sheet, isUncleaned ? excerpt.uncleaned : excerpt.strips[0], 0, from, PAGE_S);
      if (hasOverview && (countPages() > 1 || reel.field)) height = drawOverview(svg, from, height + 40);
    }
    svg.setAttribute("viewBox", `-215 -70 ${WIDTH + 415} ${height + 70}`);
  }

  // Paper cannot be paged, so it gets the next ten seconds too, which decide a seizure's side.
  function draw(isPaper = false) {
    if (!reel) return;
    const numbers = [...new Set([page, isPaper && !areSpikes() ? within(page + 2) : page])];
    sheets.replaceChildren();
    numbers.forEach((number, n) => drawSheet(number, n === numbers.length - 1));
    const facts = [
      countPages() > 1 && `page${numbers.length > 1 ? "s" : ""} ${numbers.map((one) => one + 1).join(" and ")} of ${countPages()}`,
      excerpt.unit === "µV" && `${reel.montages[montage % reel.montages.length][0].toLowerCase()} montage`,
      excerpt.uncleaned && `${isUncleaned ? "before" : "after"} cleaning`,
    ];
    figure.querySelector("h4").textContent = [reel.title, facts.filter(Boolean).join(", ")].filter(Boolean).join(": ");
  }

  const actions = {
    m: () => montage++,
    c: () => (isUncleaned = Boolean(excerpt.uncleaned) && !isUncleaned),
    "+": () => zoom++,
    "-": () => zoom--,
    ArrowLeft: () => (page = within(page - 1)),
    ArrowRight: () => (page = within(page + 1)),
    Home: () => (page = 0),
    End: () => (page = countPages() - 1),
  };

  function act(key) {
    if (!reel || !(key in actions)) return false;
    actions[key]();
    draw();
    return true;
  }

  function show(next) {
    reel = next?.excerpt.strips.length ? next : null;
    if (!reel) return sheets.replaceChildren();
    [excerpt, zoom] = [reel.excerpt, 0];
    seconds = atob(excerpt.strips[0].samples).length / excerpt.names.length / RATE;
    page = areSpikes() || !excerpt.marks.length ? 0 : pageAt(excerpt.marks[0][0]);
    const idle = { m: reel.montages.length < 2, c: !excerpt.uncleaned, ArrowLeft: countPages() < 2, ArrowRight: countPages() < 2 };
    for (const button of figure.querySelectorAll("[data-key]")) button.hidden = idle[button.dataset.key];
    draw();
  }

  window.addEventListener("beforeprint", () => draw(true));
  window.addEventListener("afterprint", () => draw());
  return { show, act };
}

// Calls `act` for a key pressed within the element, or a button that stands for one.
function onKeys(element, act) {
  element.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (act(event.key.length === 1 ? event.key.toLowerCase() : event.key)) event.preventDefault();
  });
  for (const button of element.querySelectorAll("[data-key]")) button.addEventListener("click", () => act(button.dataset.key));
}

for (const data of document.querySelectorAll("figure.reader > script")) {
  const reader = traceReader(data.parentNode);
  reader.show(JSON.parse(data.textContent));
  onKeys(data.parentNode, reader.act);
}
