// The 3-D view. Each point is a small lit square in its surface.
// Plotly reads labels as markup, so no name from a file is ever handed to it.
"use strict";
(() => {
  const SEEN_FROM_BEHIND = -0.1; // as in plots/viewing.py
  const SAME_SIDE = Math.cos(Math.PI / 8); // within this turn, the same walls stay cut away
  const SMALLEST_SQUARE = 1 / 700; // of the scene; smaller ones would fall between the pixels
  const HALF_VIEW = 0.52; // a tangent, a little over Plotly's, as a box's corners are mostly empty
  const ZOOM_PER_PIXEL = 1 / 800; // a notch of the wheel changes the distance by about a seventh
  const PIXELS_PER_LINE = 40;
  const OWN_LIGHT = { ambient: 1, diffuse: 0, specular: 0, fresnel: 0 }; // each surfel brings its own

  const element = (id) => document.getElementById(id);
  const scenes = JSON.parse(element("scenes").textContent);
  const canvas = element("canvas");
  let scene, panel, camera, cutFrom;

  const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
  const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
  const scaled = (a, factor) => [a[0] * factor, a[1] * factor, a[2] * factor];
  const unit = (a) => scaled(a, 1 / Math.sqrt(dot(a, a)));
  const sides = () => scene.high.map((high, axis) => high - scene.low[axis]);
  const towardsViewer = () => unit([..."xyz"].map((axis) => camera.eye[axis] - camera.center[axis]));

  function unpack(text, Type) {
    const letters = atob(text);
    const bytes = new Uint8Array(letters.length);
    for (let k = 0; k < bytes.length; k++) bytes[k] = letters.charCodeAt(k);
    return new Type(bytes.buffer);
  }

  function surfelsOf(layer) {
    return (layer.surfels ??= {
      points: unpack(layer.points, Float32Array),
      normals: unpack(layer.normals, Int8Array),
      radii: unpack(layer.radii, Float32Array),
      light: unpack(layer.light, Uint8Array),
      removable: unpack(layer.removable, Uint8Array),
      colours: unpack(layer.colours, Uint8Array),
    });
  }

  const normalAt = (surfels, row) => unit(surfels.normals.subarray(3 * row, 3 * row + 3));

  // One mesh for each colour, which Plotly draws far faster than a colour for each point.
  function layerTraces(layer) {
    const surfels = surfelsOf(layer);
    const rowsByColour = layer.palette.map(() => []);
    const cuts = element("cut").checked;
    surfels.colours.forEach((colour, row) => {
      const hidden = cuts && surfels.removable[row] && dot(normalAt(surfels, row), cutFrom) <= SEEN_FROM_BEHIND;
      if (!hidden) rowsByColour[colour].push(row);
    });
    return rowsByColour.flatMap((rows, colour) => (rows.length ? [squares(surfels, rows, layer.palette[colour])] : []));
  }

  function squares(surfels, rows, color) {
    const corners = [0, 1, 2].map(() => new Float32Array(4 * rows.length));
    const [i, j, k] = [0, 1, 2].map(() => new Uint32Array(2 * rows.length));
    const intensity = new Float32Array(4 * rows.length);
    const smallest = SMALLEST_SQUARE * Math.max(...sides());
    rows.forEach((row, place) => {
      const normal = normalAt(surfels, row);
      const reach = 1.35 * Math.max(surfels.radii[row], smallest);
      const along = unit(cross(normal, Math.abs(normal[2]) < 0.9 ? [0, 0, 1] : [1, 0, 0]));
      const across = cross(normal, along);
      const first = 4 * place;
      for (let axis = 0; axis < 3; axis++) {
        const centre = surfels.points[3 * row + axis];
        const a = reach * Math.SQRT1_2 * along[axis];
        const b = reach * Math.SQRT1_2 * across[axis];
        corners[axis].set([centre + a + b, centre - a + b, centre - a - b, centre + a - b], first);
      }
      intensity.fill(surfels.light[row], first, first + 4);
      i.set([first, first], 2 * place);
      j.set([first + 1, first + 2], 2 * place);
      k.set([first + 2, first + 3], 2 * place);
    });
    const [x, y, z] = corners;
    return { type: "mesh3d", x, y, z, i, j, k, intensity, cmin: 0, cmax: 255, showscale: false,
      colorscale: [[0, "#000"], [1, color]], lighting: OWN_LIGHT, flatshading: true, hoverinfo: "none" };
  }

  function marksTrace(marks) {
    const points = unpack(marks.points, Float32Array);
    const [x, y, z] = [0, 1, 2].map((axis) => points.filter((_, k) => k % 3 === axis));
    const marker = { dots: { size: 4.5 }, rings: { size: 9, symbol: "circle-open" } }[marks.kind];
    return { type: "scatter3d", x, y, z, mode: marker ? "markers" : "lines", hoverinfo: "none",
      marker: { ...marker, color: marks.colour }, line: { color: marks.colour, width: marks.kind === "hairline" ? 2 : 6 } };
  }

  function layout() {
    const longest = Math.max(...sides());
    const view = { camera: structuredClone(camera), dragmode: "turntable", aspectmode: "manual", aspectratio: {} };
    [..."xyz"].forEach((name, axis) => {
      const share = sides()[axis] / longest;
      view.aspectratio[name] = share;
      view[`${name}axis`] = {
        range: [scene.low[axis], scene.high[axis]], title: { text: share > 0.3 ? scene.axes[axis] : "" },
        showticklabels: share > 0.3, nticks: Math.ceil(2 + 5 * share), tickfont: { size: 10 }, color: "#777",
        showspikes: false, zeroline: false, gridcolor: "#ececec", exponentformat: "e",
      };
    });
    return { scene: view, showlegend: false, margin: { l: 0, r: 0, t: 0, b: 0 } };
  }

  async function draw() {
    canvas.dataset.shows = "";
    cutFrom = towardsViewer();
    const traces = [...panel.layers.flatMap(layerTraces), ...panel.marks.map(marksTrace)];
    await Plotly.react(canvas, traces, layout(), { displayModeBar: false, responsive: true, scrollZoom: false });
    canvas.dataset.shows = panel.title;
  }

  function add(parent, tag, text) {
    const child = parent.appendChild(document.createElement(tag));
    child.textContent = text;
    return child;
  }

  const canBeCut = () => panel.layers.some((layer) => surfelsOf(layer).removable.includes(1));

  function showPanel(chosen) {
    panel = chosen;
    for (const button of element("panels").children) {
      button.setAttribute("aria-pressed", button.textContent === panel.title);
    }
    const legend = element("legend");
    legend.replaceChildren();
    if (panel.scale) add(legend, "b", panel.scale);
    for (const [colour, meaning] of panel.legend) {
      const entry = add(legend, "span", "");
      add(entry, "i", "").style.background = colour;
      entry.append(meaning);
    }
    const origin = scene.origin.some(Boolean) ? `The axes count from (${scene.origin.join(", ")}).` : "";
    element("note").textContent = `${panel.note} ${origin}`;
    element("cut-label").hidden = !canBeCut();
    return draw();
  }

  // From so far that the scene's box fits. Plotly makes its longest side 1.
  function resetCamera() {
    const isAlongZ = Math.abs(scene.direction[2]) > 0.999; // there "z is up" does not fix the view
    const towards = isAlongZ ? unit([0, -0.02, scene.direction[2]]) : scene.direction;
    const right = unit(cross([0, 0, 1], towards));
    const up = cross(towards, right);
    const half = scaled(sides(), 0.5 / Math.max(...sides()));
    const distances = [0, 1, 2, 3, 4, 5, 6, 7].map((signs) => {
      const corner = half.map((side, axis) => (signs & (1 << axis) ? side : -side));
      const sideways = (Math.abs(dot(corner, right)) * canvas.clientHeight) / canvas.clientWidth;
      return dot(corner, towards) + Math.max(sideways, Math.abs(dot(corner, up))) / HALF_VIEW;
    });
    const [x, y, z] = scaled(towards, Math.max(...distances));
    camera = { eye: { x, y, z }, center: { x: 0, y: 0, z: 0 }, up: { x: 0, y: 0, z: 1 } };
  }

  function showScene(chosen) {
    scene = chosen;
    element("panels").replaceChildren();
    for (const each of scene.panels) add(element("panels"), "button", each.title).onclick = () => showPanel(each);
    resetCamera();
    return showPanel(scene.panels.find((each) => each.title === "After") ?? scene.panels.at(-1));
  }

  function turned(change) {
    if (!change["scene.camera"]) return;
    camera = structuredClone(change["scene.camera"]);
    if (element("cut").checked && canBeCut() && dot(towardsViewer(), cutFrom) < SAME_SIDE) setTimeout(draw);
  }

  // Plotly's own zoom depends on the time since the last frame, and a redraw forgets it.
  function zoom(wheel) {
    wheel.preventDefault();
    const factor = Math.exp(ZOOM_PER_PIXEL * wheel.deltaY * (wheel.deltaMode ? PIXELS_PER_LINE : 1));
    for (const axis of "xyz") camera.eye[axis] += (factor - 1) * (camera.eye[axis] - camera.center[axis]);
    Plotly.relayout(canvas, { "scene.camera": structuredClone(camera) });
  }

  // The origin is added back in double precision.
  function pointedAt({ points: [{ data, curveNumber, pointNumber }] }) {
    const isSquare = data.type === "mesh3d";
    const first = isSquare ? pointNumber - (pointNumber % 4) : pointNumber;
    const opposite = isSquare ? first + 2 : first;
    const decimals = Math.min(12, Math.max(0, 5 - Math.floor(Math.log10(Math.max(...sides())))));
    const place = [..."xyz"].map((name, axis) => {
      const value = scene.origin[axis] + (data[name][first] + data[name][opposite]) / 2;
      return `${scene.axes[axis]} = ${value.toFixed(decimals)}`;
    });
    const marks = panel.marks[curveNumber - (canvas.data.length - panel.marks.length)];
    element("position").textContent = [marks?.names[pointNumber], ...place].filter(Boolean).join(", ");
  }

  const menu = element("chosen-scene");
  for (const each of scenes) add(menu, "option", each.name);
  menu.hidden = scenes.length < 2;
  menu.onchange = () => showScene(scenes[menu.selectedIndex]);
  element("cut").onchange = draw;
  element("reset").onclick = () => {
    resetCamera();
    draw();
  };
  showScene(scenes[0]).then(() => {
    canvas.on("plotly_relayout", turned);
    canvas.on("plotly_hover", pointedAt);
    canvas.addEventListener("wheel", zoom, { passive: false });
  });
})();
