"use strict";
// Drives brainsprite. Until this has run, and where there is no canvas, the still slices are shown.
window.addEventListener("load", () => {
  const canvas = document.getElementById("viewer");
  if (!canvas.getContext("2d")) return;
  document.getElementById("mri").classList.add("running");

  const scene = JSON.parse(document.getElementById("viewer-data").textContent);
  const overlay = document.getElementById("viewer-overlay");
  const chooser = document.getElementById("viewer-outline");
  const named = ([X, Y, Z]) => ({ X, Y, Z });
  const brain = brainsprite({
    canvas: "viewer",
    sprite: "viewer-brain",
    overlay: overlay && { sprite: "viewer-overlay", nbSlice: named(scene.shape), opacity: 0.85 },
    nbSlice: named(scene.shape),
    numSlice: named(scene.start),
    // brainsprite counts voxels from 1
    affine: scene.affine.map(([x, y, z, shift]) => [x, y, z, shift - x - y - z]),
    flagCoordinates: true,
    crosshair: true,
    colorCrosshair: "#50e68c99",
    sizeFont: 0.05,
    smooth: true,
    nanValue: true, // it would read each voxel's value back from its colour
  });

  function contains(outline, voxel) {
    const [x, y, z] = voxel.map((index, axis) => index - outline.corner[axis]);
    if ([x, y, z].some((index, axis) => index < 0 || index >= outline.shape[axis])) return false;
    const bit = (x * outline.shape[1] + y) * outline.shape[2] + z;
    outline.bytes ??= atob(outline.bits);
    return Boolean(outline.bytes.charCodeAt(bit >> 3) & (128 >> (bit & 7)));
  }

  // Each plane is outlined for itself; a shell of voxels would fill the planes that graze it.
  function trace(outline, axis, left) {
    const name = "XYZ"[axis];
    const [across, up] = [0, 1, 2].filter((other) => other !== axis);
    const size = brain.widthCanvas[name] / scene.shape[across];
    const bottom = (brain.heightCanvas.max + brain.heightCanvas[name]) / 2;
    const voxel = [];
    voxel[axis] = brain.numSlice[name];
    const inside = (a, u) => {
      voxel[across] = a;
      voxel[up] = u;
      return contains(outline, voxel);
    };
    for (let a = 0; a <= scene.shape[across]; a++) {
      for (let u = 0; u <= scene.shape[up]; u++) {
        const [x, y] = [left + a * size - 1, bottom - u * size - 1];
        if (inside(a, u) !== inside(a - 1, u)) brain.context.fillRect(x, y - size, 2, size + 2);
        if (inside(a, u) !== inside(a, u - 1)) brain.context.fillRect(x, y, size + 2, 2);
      }
    }
  }

  // Contacts show within two voxels of a plane. A layer's dipoles are projected onto each plane
  // that cuts the first one's sphere.
  function pin(dipoles, axis, left) {
    const name = "XYZ"[axis];
    const [across, up] = [0, 1, 2].filter((other) => other !== axis);
    const size = brain.widthCanvas[name] / scene.shape[across];
    const bottom = (brain.heightCanvas.max + brain.heightCanvas[name]) / 2;
    const onPlane = (voxel) => [left + (voxel[across] + 0.5) * size, bottom - (voxel[up] + 0.5) * size];
    const pen = brain.context;
    [pen.fillStyle, pen.strokeStyle, pen.lineWidth] = ["#00a86b", "#fff", 1];
    for (const voxel of scene.contacts.filter((one) => Math.abs(one[axis] - brain.numSlice[name]) <= 2)) {
      const dot = new Path2D();
      dot.arc(...onPlane(voxel), 4, 0, 2 * Math.PI);
      pen.fill(dot);
      pen.stroke(dot);
    }
    if (!dipoles || Math.abs(dipoles[0][0][axis] - brain.numSlice[name]) > dipoles[0][2]) return;
    for (const [at, tip, radius] of dipoles.toReversed()) {
      const [line, dot, ring] = [new Path2D(`M${onPlane(at)}L${onPlane(tip)}`), new Path2D(), new Path2D()];
      pen.strokeStyle = pen.fillStyle = radius ? "#00e5ff" : "#ff5cf0";
      pen.lineWidth = radius ? 3 : 1;
      dot.arc(...onPlane(at), 2 * pen.lineWidth, 0, 2 * Math.PI);
      ring.arc(...onPlane(at), size * radius, 0, 2 * Math.PI);
      pen.stroke(line);
      pen.fill(dot);
      pen.stroke(ring);
    }
  }

  const chosenLayer = () => document.querySelector("input[name=layer]:checked");
  const drawPlanes = brain.drawAll;
  brain.drawAll = () => {
    drawPlanes();
    const outline = scene.outlines[chooser?.selectedIndex];
    const lefts = [0, brain.widthCanvas.X, brain.widthCanvas.X + brain.widthCanvas.Y];
    brain.context.fillStyle = "#3cbeff";
    if (outline) lefts.forEach((left, axis) => trace(outline, axis, left));
    const dipoles = scene.dipoles[chosenLayer()?.value];
    lefts.forEach((left, axis) => pin(dipoles, axis, left));
    canvas.dataset.millimetres = JSON.stringify(Object.values(brain.coordinatesSlice));
  };

  function show() {
    const chosen = chosenLayer();
    for (const legend of document.querySelectorAll("[data-legend]")) {
      legend.hidden = legend.dataset.legend !== chosen.value;
    }
    if (chosen) brain.overlay.opacity = chosen.value ? 0.85 : 0;
    if (chosen?.value && overlay.src !== chosen.dataset.sprite) {
      overlay.src = chosen.dataset.sprite; // brainsprite draws when it has loaded
      return;
    }
    brain.init();
    brain.drawAll();
  }

  canvas.addEventListener("keydown", (event) => {
    const moves = { ArrowLeft: "X-", ArrowRight: "X+", ArrowDown: "Y-", ArrowUp: "Y+", PageDown: "Z-", PageUp: "Z+" };
    const [axis, sign] = moves[event.key] ?? "";
    if (!axis) return;
    const moved = brain.numSlice[axis] + Number(sign + 1);
    brain.numSlice[axis] = Math.min(Math.max(moved, 0), brain.nbSlice[axis] - 1);
    event.preventDefault();
    show();
  });
  document.querySelector("#mri .controls").addEventListener("change", show);
  for (const link of document.querySelectorAll("a[data-finding]")) {
    link.addEventListener("click", (event) => {
      brain.numSlice = named(scene.places[link.dataset.finding]);
      const radio = (name) => document.querySelector(`input[name=layer][value="${name}"]`);
      const layer = radio(link.dataset.layer) ?? radio("");
      if (layer) layer.checked = true;
      show();
      // The link's own jump would take the keyboard away again.
      event.preventDefault();
      if (location.hash !== "#mri") history.pushState(null, "", "#mri");
      document.getElementById("mri").scrollIntoView();
      canvas.focus({ preventScroll: true });
    });
  }
  window.addEventListener("pageshow", show); // after Back, the browser may have restored a choice
  show();
});
