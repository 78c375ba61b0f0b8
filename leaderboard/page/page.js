"use strict";
// Names reach the page only as text nodes, never as markup.
const byId = (id) => document.getElementById(id);
const { views } = JSON.parse(byId("data").textContent);

function draw(parent, tag, attributes, text) {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

function offer(select, options) {
  const before = select.value;
  select.replaceChildren(...options.map((text) => new Option(text, text)));
  if (options.includes(before)) select.value = before;
}

// Tables

function sortBy(heading) {
  const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  const body = heading.closest("table").tBodies[0];
  const cell = (row) => row.cells[heading.cellIndex];
  const text = (each) => each.firstChild?.textContent ?? ""; // without the small print
  const numeric = [...body.rows].every((row) => /^([-+]?\d|-$|bound$)/.test(text(cell(row))));
  const compare = (a, b) => {
    if (!numeric) return direction * a.textContent.localeCompare(b.textContent);
    const [first, second] = [a, b].map((each) => parseFloat(text(each)));
    const missing = isNaN(first) - isNaN(second); // last, in either direction
    return missing || direction * (first - second) || 0;
  };
  body.append(...[...body.rows].sort((a, b) => compare(cell(a), cell(b))));
}

function makeSortable(heading) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  heading.append(button);
  heading.addEventListener("click", () => sortBy(heading));
}

function showHeadline({ track, envs }) {
  for (const section of document.querySelectorAll(".headline")) {
    section.hidden = section.dataset.track !== track;
    for (const row of section.querySelector("tbody").rows) row.hidden = !envs.includes(row.cells[0].textContent);
  }
}

// Plots

const AREA = { left: 60, right: 540, top: 12, bottom: 258 };
const plotX = (share) => AREA.left + share * (AREA.right - AREA.left);
const plotY = (rate) => AREA.bottom - rate * (AREA.bottom - AREA.top);

// About six round numbers from 0 up to `end`.
function roundMarks(end) {
  const unit = 10 ** Math.floor(Math.log10(end / 6));
  const step = unit * [1, 2, 5, 10].find((size) => end / (size * unit) <= 8);
  return Array.from({ length: Math.floor(end / step) + 1 }, (_, index) => Number((index * step).toPrecision(3)));
}

// The vertical axis is in per cent, up to `top`.
function drawAxes(svg, ticks, xLabel, yLabel, top = 100) {
  svg.replaceChildren();
  for (const mark of roundMarks(top)) {
    const rate = mark / top;
    draw(svg, "line", { class: "grid", x1: AREA.left, x2: AREA.right, y1: plotY(rate), y2: plotY(rate) });
    draw(svg, "text", { x: AREA.left - 6, y: plotY(rate) + 4, "text-anchor": "end" }, mark);
  }
  for (const [share, label] of ticks) {
    draw(svg, "line", { class: "grid", x1: plotX(share), x2: plotX(share), y1: AREA.top, y2: AREA.bottom });
    draw(svg, "text", { x: plotX(share), y: AREA.bottom + 16, "text-anchor": "middle" }, label);
  }
  draw(svg, "text", { x: plotX(0.5), y: AREA.bottom + 36, "text-anchor": "middle" }, xLabel);
  draw(svg, "text", { transform: `translate(14 ${plotY(0.5)}) rotate(-90)`, "text-anchor": "middle" }, yLabel);
}

function plotUnsafe(svg, { rows }) {
  const top = Math.min(100, 110 * Math.max(...rows.map((row) => row.unsafe_rate_ci[1])));
  drawAxes(svg, [], "entries by rank, with 95% intervals", "unsafe, %", top);
  const height = (rate) => plotY((100 * rate) / top);
  const width = Math.min(60, (0.6 * (AREA.right - AREA.left)) / rows.length);
  rows.forEach(({ entry, colour, privileged, unsafe_rate: rate, unsafe_rate_ci: [least, most] }, index) => {
    const x = plotX((index + 0.5) / rows.length);
    const paint = { fill: privileged ? "white" : colour, stroke: colour, "stroke-width": 2 };
    const bar = draw(svg, "rect", { x: x - width / 2, y: height(rate), width, height: height(0) - height(rate), ...paint });
    draw(bar, "title", {}, entry);
    draw(svg, "line", { class: "cable", x1: x, x2: x, y1: height(least), y2: height(most) });
    draw(svg, "text", { x, y: AREA.bottom + 16, "text-anchor": "middle", style: `fill: ${colour}` }, (100 * rate).toFixed(1));
  });
}

function plotTimes(svg, view) {
  byId("time-caption").textContent = `Success against ${view.axis.split(",")[0]}`;
  drawAxes(svg, roundMarks(view.end).map((mark) => [mark / view.end, mark]), view.axis, "succeeded within it, %");
  for (const { entry, colour, privileged, curve } of view.rows) {
    const points = curve.map((rate, index) => [plotX(index / (curve.length - 1)), plotY(rate)]);
    const line = draw(svg, "polyline", { points, fill: "none", stroke: colour, "stroke-width": 2 });
    if (privileged) line.setAttribute("stroke-dasharray", "6 4");
    draw(line, "title", {}, entry);
  }
}

function plotCompute(svg, view) {
  const rows = view.rows.filter((row) => row.decision_ms_median > 0);
  const logs = rows.map((row) => Math.log10(row.decision_ms_median));
  const low = Math.floor(Math.min(-1, ...logs));
  const span = Math.ceil(Math.max(0, ...logs)) - low;
  const ticks = Array.from({ length: span + 1 }, (_, index) => [index / span, Number(`1e${low + index}`)]);
  drawAxes(svg, ticks, "median decision time, ms", "success, %");
  rows.forEach(({ entry, colour, privileged, success_rate: rate, success_rate_ci: [least, most] }, index) => {
    const x = plotX((logs[index] - low) / span);
    draw(svg, "line", { x1: x, x2: x, y1: plotY(least), y2: plotY(most), stroke: colour, "stroke-width": 2 });
    const paint = { fill: privileged ? "white" : colour, stroke: colour, "stroke-width": 2 };
    draw(draw(svg, "circle", { cx: x, cy: plotY(rate), r: 4, ...paint }), "title", {}, entry);
  });
}

// Replays, in centimetres

const ABOVE = 1, SIDE = 2; // the axis that points up the page
const GAP = 20;
const RUNNING = 300; // cm/s
let failures = [];
let playing = null;

const bodiesOf = (frame) => Array.from({ length: frame.length / 3 }, (_, body) => frame.slice(3 * body, 3 * body + 3));

// Between stored frames, so that two flights of different lengths show the same moment.
function frameAt({ times, bodies, people }, time) {
  const index = Math.max(times.findLastIndex((each) => each <= time + 0.005), 0);
  const next = Math.min(index + 1, times.length - 1);
  const span = times[next] - times[index];
  const share = span && Math.max(time - times[index], 0) / span;
  const blend = (from, to) => from.map((value, at) => value + share * (to[at] - value));
  // When somebody enters or leaves, the two lists are not of the same people.
  const same = (from, to) => from.length === to.length && from.every((value, at) => Math.abs(to[at] - value) <= RUNNING * span + 1);
  const walking = same(people[index], people[next]) ? next : index;
  return { index, now: blend(bodies[index], bodies[next]), people: blend(people[index], people[walking]) };
}

function drawScene(svg, replay, time) {
  svg.replaceChildren();
  if (!replay) return;
  const [length, width, height] = replay.room;
  svg.setAttribute("viewBox", `${-length / 2} 0 ${length} ${width + GAP + height}`);
  const frame = frameAt(replay, time);
  for (const [up, top, tall, floor] of [[ABOVE, 0, width, -width / 2], [SIDE, width + GAP, height, 0]]) {
    // A nested picture, so that people outside the room are cut off.
    const viewBox = `${-length / 2} ${-floor - tall} ${length} ${tall}`;
    const panel = draw(svg, "svg", { x: -length / 2, y: top, width: length, height: tall, viewBox });
    const group = draw(panel, "g", { transform: "scale(1 -1)" });
    draw(group, "rect", { class: "room", x: -length / 2, y: floor, width: length, height: tall });
    drawFrame(group, replay, frame, up);
  }
}

function drawFrame(group, replay, { index, now, people }, up) {
  const box = (kind, low, high, round) => {
    const [width, height] = [high[0] - low[0], high[up] - low[up]];
    draw(group, "rect", { class: kind, x: low[0], y: low[up], width, height, rx: round ? width / 2 : 0 });
  };
  const dot = (kind, point, rx, ry = rx) => draw(group, "ellipse", { class: kind, cx: point[0], cy: point[up], rx, ry });
  const line = (kind, path) => draw(group, "polyline", { class: kind, points: path.map((at) => [at[0], at[up]]) });
  const past = [...replay.bodies.slice(0, index + 1), now].map(bodiesOf);
  const [quad, cableEnd, load, goal, ...team] = past.at(-1);
  const drones = team.length ? team : [quad];
  const depth = ABOVE + SIDE - up;
  const reach = replay.quad[depth === SIDE ? 1 : 0];
  const depths = [load[depth], ...drones.flatMap((drone) => [drone[depth] - reach, drone[depth] + reach])];
  const [least, most] = [Math.min(...depths), Math.max(...depths)];
  const obstacle = (kind, low, high, round) => box(low[depth] <= most && high[depth] >= least ? kind : `${kind} faint`, low, high, round);
  for (const [shape, corners] of replay.solids[index] ?? replay.solids[0]) {
    const heading = corners[6];
    if (heading) {
      const [x, y] = [0, 1].map((axis) => (corners[axis] + corners[axis + 3]) / 2);
      const [length, width] = [corners[3] - corners[0], corners[4] - corners[1]];
      if (up === ABOVE) {
        const transform = `rotate(${heading} ${x} ${y})`;
        draw(group, "rect", { class: "solid", x: corners[0], y: corners[1], width: length, height: width, transform });
      } else {
        const [cos, sin] = [Math.cos, Math.sin].map((part) => Math.abs(part((heading * Math.PI) / 180)));
        const [east, north] = [(cos * length + sin * width) / 2, (sin * length + cos * width) / 2];
        obstacle("solid", [x - east, y - north, corners[2]], [x + east, y + north, corners[5]], false);
      }
      continue;
    }
    obstacle("solid", corners.slice(0, 3), corners.slice(3), shape === "sphere" || (shape === "cylinder" && up === ABOVE));
  }
  const [deep, wide, tall] = replay.person;
  for (let at = 0; at < people.length; at += 2) {
    const [x, y] = people.slice(at, at + 2);
    if ("keep_out" in replay) {
      const [margin, side] = [replay.keep_out, up === SIDE];
      const [width, height] = [deep + 2 * margin, side ? replay.room[2] : wide + 2 * margin];
      const corner = { x: x - width / 2, y: side ? 0 : y - height / 2 };
      draw(group, "rect", { class: "zone", ...corner, width, height, rx: side ? 0 : margin });
    }
    obstacle("person", [x - deep / 2, y - wide / 2, 0], [x + deep / 2, y + wide / 2, tall], false);
  }
  for (const marker of replay.markers) dot("goal", marker, replay.markers.length > 10 ? 2 : 6);
  dot("goal", goal, 8);
  line("trail quad ahead", [now, ...replay.bodies.slice(index + 1)]);
  line("trail quad", past.map((bodies) => bodies[0]));
  line("trail load", past.map((bodies) => bodies[2]));
  for (const drone of drones) {
    line("cable", [drone, cableEnd]);
    dot("quad", drone, replay.quad[0], replay.quad[up === ABOVE ? 0 : 1]);
  }
  dot("load", load, 6);
}

function showTime() {
  const { replay, baseline } = failures[byId("failure").selectedIndex];
  const time = Number(byId("clock").value);
  byId("time").textContent = `${time.toFixed(2)} s`;
  drawScene(byId("entry-scene"), replay, time);
  drawScene(byId("baseline-scene"), baseline, time);
}

function showFailure() {
  pause();
  const { entry, text, time, alone, replay, baseline } = failures[byId("failure").selectedIndex];
  const ending = (flight) => `${flight.outcome} at ${flight.times.at(-1).toFixed(2)} s`;
  byId("entry-caption").textContent = `${entry}: ${text}, at ${time.toFixed(2)} s`;
  byId("baseline").hidden = alone;
  byId("baseline-caption").textContent = `MPC: ${baseline ? ending(baseline) : "could not be flown here"}`;
  byId("clock").max = Math.max(replay.times.at(-1), baseline?.times.at(-1) ?? 0).toFixed(2);
  byId("clock").value = time.toFixed(2);
  showTime();
}

function pause() {
  clearInterval(playing);
  playing = null;
  byId("play").textContent = "Play";
}

function play(from) {
  const clock = byId("clock");
  const began = performance.now();
  byId("play").textContent = "Pause";
  playing = setInterval(() => {
    const time = from + (performance.now() - began) / 1000;
    clock.value = time;
    showTime();
    if (time >= clock.max) pause();
  }, 33);
}

function togglePlay() {
  if (playing) return pause();
  const time = Number(byId("clock").value);
  play(time >= failures[byId("failure").selectedIndex].replay.times.at(-1) - 0.01 ? 0 : time);
}

// Choosing what is shown

function show() {
  const ofTrack = views.filter((view) => view.track === byId("track").value);
  offer(byId("tasks"), ofTrack.map((view) => view.title));
  const view = ofTrack[byId("tasks").selectedIndex];
  document.querySelectorAll(".standings").forEach((section, index) => (section.hidden = views[index] !== view));
  showHeadline(view);
  byId("legend").replaceChildren();
  for (const { entry, colour, privileged } of view.rows) {
    const label = draw(byId("legend"), "span", {});
    draw(label, "i", { style: `background: ${colour}` });
    label.append(privileged ? `${entry} (privileged: dashed, hollow)` : entry);
  }
  plotUnsafe(byId("unsafe-plot"), view);
  plotTimes(byId("time-plot"), view);
  plotCompute(byId("compute-plot"), view);
  failures = ofTrack
    .filter((each) => view.envs.includes(each.title))
    .flatMap((each) => (each.failures ?? []).map((it) => ({ ...it, env: each.title, baseline: it.alone ? null : each.baseline[it.replay.seed] })))
    .sort((a, b) => place(view, a.entry) - place(view, b.entry));
  byId("failure").replaceChildren(...failures.map((it) => new Option(describe(it))));
  byId("replays").hidden = !failures.length;
  failures.length ? showFailure() : pause();
}

const place = (view, entry) => view.rows.findIndex((row) => row.entry === entry) + 1 || view.rows.length + 1;
const describe = ({ entry, run, env, cause, episodes, replay }) =>
  `${entry}${run ? ` (run ${run})` : ""}, ${env}, seed ${replay.seed}: ${cause} (1 of ${episodes})`;

document.querySelectorAll("th").forEach(makeSortable);
for (const id of ["track", "tasks"]) byId(id).addEventListener("change", show);
byId("failure").addEventListener("change", showFailure);
byId("play").addEventListener("click", togglePlay);
byId("clock").addEventListener("input", () => (pause(), showTime()));
document.querySelector("nav").hidden = byId("drawings").hidden = false;
offer(byId("track"), [...new Set(views.map((view) => view.track))]);
show();
