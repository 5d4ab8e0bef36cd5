"use strict";
// Shows the chosen candidate's traces. The decisions are the list's radio buttons, which review.js
// keeps and turns into a config.
(function () {
  const figure = document.getElementById("reader");
  if (!figure) return; // it is left out for size
  const reels = JSON.parse(document.getElementById("candidates-data").textContent);
  const rows = [...document.querySelectorAll("#candidate-list tbody tr")];
  const statusOf = (row) => row.querySelector("input:checked").value;
  const reader = traceReader(figure);
  let chosen = 0;

  function choose(number) {
    chosen = Math.max(0, Math.min(rows.length - 1, number));
    const title = `${reels[chosen].title} (${statusOf(rows[chosen])})`;
    rows.forEach((row, n) => row.classList.toggle("chosen", n === chosen));
    figure.querySelector("h4").textContent = `${title} is not drawn, as there are so many. It will be once others are decided.`;
    reader.show({ ...reels[chosen], title });
  }

  function decide(status) {
    rows[chosen].querySelector(`input[value=${status}]`).click();
    if (status !== "unreviewed") choose(chosen + 1);
  }

  const actions = {
    a: () => decide("accepted"),
    r: () => decide("rejected"),
    u: () => decide("unreviewed"),
    ArrowUp: () => choose(chosen - 1),
    ArrowDown: () => choose(chosen + 1),
  };

  // Among the radio buttons too, whose own arrow keys would change a decision
  onKeys(document.getElementById("candidates"), (key) => (key in actions ? (actions[key](), true) : reader.act(key)));
  rows.forEach((row, number) => {
    row.addEventListener("change", () => choose(number));
    row.querySelector(".open").addEventListener("click", () => (choose(number), figure.focus()));
  });
  window.addEventListener("pageshow", () => choose(rows.findIndex((row) => statusOf(row) === "unreviewed")));
})();
