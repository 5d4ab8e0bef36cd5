"use strict";
// Draws each component, pattern and channel, and beside it the choice that review.js keeps.
(function () {
  let count = 0;

  function card(parent, stem, { title, choice, canKeep }, viewBox, isLive) {
    const figure = parent.appendChild(document.createElement("figure"));
    figure.appendChild(document.createElement("figcaption")).textContent = title;
    const svg = drawn(figure, "svg", { viewBox, role: "img", "aria-label": title });
    if (!(isLive && choice)) return svg;
    const group = figure.appendChild(document.createElement("p"));
    Object.assign(group.dataset, { stem, choice });
    count++;
    group.innerHTML = ["Automatic", "Remove", ...(canKeep ? ["Keep"] : [])].map((word) =>
      `<label><input type="radio" autocomplete="off" name="choice-${count}" value="${word.toLowerCase()}"> ${word}</label>`).join(" ");
    return svg;
  }

  function drawParts(parent, { stem, sensors }, parts, isLive) {
    for (const part of parts) {
      const svg = card(parent, stem, part, "0 0 1100 560", isLive);
      const [course] = decoded(part.course, 1);
      const [low, high] = [Math.min(...course), Math.max(...course)];
      drawField(svg, { sensors, values: part.field }, 265, 295);
      drawCourse(svg, course.map((value) => 460 - (370 * (value - low)) / (high - low || 1)), 550, 540 / course.length, part.isRemoved ? "removed" : "");
      drawn(svg, "text", { x: 550, y: 520 }, part.ends[0]);
      drawn(svg, "text", { x: 1090, y: 520, "text-anchor": "end" }, part.ends[1]);
    }
  }

  function drawChannels(parent, { stem, channels, signals }) {
    decoded(signals, channels.length).forEach((course, n) => {
      const svg = card(parent, stem, channels[n], "0 0 1100 90", true);
      drawCourse(svg, course.map((value) => 45 + 9 * value), 0, 1100 / course.length, channels[n].isRemoved ? "removed" : "");
    });
  }

  for (const element of document.querySelectorAll(".cleaning")) {
    const data = JSON.parse(element.querySelector("script").textContent);
    const kept = data.parts.filter((part) => !part.isRemoved);
    drawParts(element.querySelector(".parts"), data, data.parts.filter((part) => !kept.slice(2).includes(part)), false);
    element.querySelector(".review")?.addEventListener("toggle", ({ target }) => {
      drawParts(target.querySelector(".parts"), data, data.parts, true);
      drawChannels(target.querySelector(".sensors"), data);
      review.update();
    }, { once: true });
  }
})();
