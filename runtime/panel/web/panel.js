// Draws whatever the device advertises. Text from a device or a bus only ever becomes a text node.

const POLL_MS = 200;
const TREND_MS = 30000;
const SERIES = [
  ["reference", "Reference", "reference_rpm", "rpm"],
  ["speed", "Speed", "speed_rpm", "rpm"],
  ["torque", "Torque", "torque_percent", "%"],
];

const $ = (id) => document.getElementById(id);
const shown = new Map();
let samples = [];
let parameters = [];
let points = [];

function make(tag, attributes, ...children) {
  const isSvg = ["g", "line", "path", "polyline", "rect", "text", "title"].includes(tag);
  const node = isSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
  node.append(...children);
  return node;
}

// Redraws only on a change, so that selections, scroll positions and animations survive.
function fill(id, data, draw) {
  const key = JSON.stringify(data);
  if (shown.get(id) !== key) $(id).replaceChildren(...draw(data));
  shown.set(id, key);
}

const items = (texts) => texts.map((text) => make("li", {}, text));
const row = (cells, kind = "") => make("tr", { class: kind }, ...cells.map((cell) => make("td", {}, cell)));
const path = (rest = "") => `api/devices/${encodeURIComponent($("device").value)}${rest}`;

async function ask(url, options = {}) {
  const response = await fetch(url, { ...options, signal: AbortSignal.timeout(3000) });
  if (!response.ok) throw new Error(await response.text());
  return response.status === 204 ? null : response.json();
}

function showVerdict(headline, reasons, kind) {
  fill("headline", [headline], (texts) => texts);
  fill("reasons", reasons, items);
  $("verdict").className = kind;
}

// States stand in a column. Transitions downwards arc on the right, and those upwards on the left.
function drawMachine([{ states, transitions }, present]) {
  const index = (value) => states.findIndex((state) => state[0] === value);
  const middle = (value) => 13 + 32 * index(value);
  $("machine").setAttribute("viewBox", `0 0 314 ${32 * states.length - 6}`);
  const known = transitions.filter(([from, to]) => index(from) >= 0 && index(to) >= 0);
  const isLit = (value) => states[index(value)][1] === present;
  const arcs = known.map(([from, to, cause]) => {
    const span = index(to) - index(from);
    const [side, edge] = span > 0 ? [1, 247] : [-1, 67];
    const bulge = edge + side * Math.min(80, 8 + 11 * Math.abs(span));
    const [start, end] = [middle(from) + 3 * side, middle(to) - 3 * side];
    const arrow = `m${6 * side} -3 l${-6 * side} 3 l${6 * side} 3`;
    const d = `M${edge} ${start} C${bulge} ${start} ${bulge} ${end} ${edge} ${end} ${arrow}`;
    return make("path", { d, class: isLit(from) ? "lit" : "" }, make("title", {}, cause));
  });
  const boxes = states.map(([value, name]) =>
    make("g", { class: isLit(value) ? "lit" : "" },
      make("rect", { x: 67, y: middle(value) - 12, width: 180, height: 24, rx: 4 }),
      make("text", { x: 157, y: middle(value) + 4 }, name)));
  const exits = known.filter(([from]) => isLit(from)).map(([, to, cause]) => `${cause} → ${states[index(to)][1]}`);
  $("exits").replaceChildren(...items(exits));
  return [...arcs, ...boxes];
}

function drawWords(words) {
  return words.flatMap(({ name, value, bits }) => {
    const digits = bits.some(([bit]) => bit > 15) ? 8 : 4;
    const cells = bits.map(([bit, label]) =>
      make("li", { class: (value >>> bit) & 1 ? "set" : "", title: label }, `${bit} ${label}`));
    const hex = (value >>> 0).toString(16).toUpperCase().padStart(digits, "0");
    return [make("h2", {}, `${name}: ${hex}h`), make("ul", { class: "bits" }, ...cells)];
  });
}

function drawTrend(drive) {
  const now = performance.now();
  samples = [...samples.filter((sample) => sample.time > now - TREND_MS), { time: now, ...drive }];
  const values = (unit) => SERIES.filter((series) => series[3] === unit).flatMap((series) => samples.map((sample) => sample[series[2]]));
  const top = (unit, step) => step * Math.ceil(Math.max(1, ...values(unit).map(Math.abs)) * 1.05 / step);
  const tops = { rpm: top("rpm", 500), "%": top("%", 100) };
  const bottom = [...values("rpm"), ...values("%")].some((value) => value < 0) ? -1 : 0;
  const y = (share) => 8 + (1 - share) / (1 - bottom) * 174;
  const grid = [-1, -0.5, 0, 0.5, 1].filter((share) => share >= bottom).flatMap((share) => [
    make("line", { x1: 66, x2: 668, y1: y(share), y2: y(share) }),
    make("text", { x: 60, y: y(share) + 4, "text-anchor": "end" }, `${share * tops.rpm} rpm`),
    make("text", { x: 674, y: y(share) + 4 }, `${share * tops["%"]} %`),
  ]);
  const lines = SERIES.map(([kind, , field, unit]) => {
    const point = (sample) => `${668 - (now - sample.time) / TREND_MS * 602},${y(sample[field] / tops[unit])}`;
    return make("polyline", { class: kind, points: samples.filter((sample) => sample[field] !== null).map(point).join(" ") });
  });
  $("trend").replaceChildren(...grid, ...lines);
  const amount = (value, unit) => (value === null ? "unknown" : `${Math.round(value)} ${unit}`);
  const legend = SERIES.map(([kind, name, field, unit]) => [kind, `${name} ${amount(drive[field], unit)}`]);
  fill("legend", legend, (all) => all.map(([kind, text]) => make("li", { class: kind }, text)));
}

function showParameters() {
  const amount = (value, unit) => `${value ?? "not polled"} ${value === null ? "" : unit.replace(/^(?=\d)/, "× ")}`;
  const rows = [
    ...parameters.map(({ number, name, value, unit, meaning }) => [`${number}`, name, meaning ? `${value} ${meaning}` : amount(value, unit)]),
    ...points.map(({ name, value, unit }) => ["profile", name, amount(value, unit)]),
  ];
  const wanted = $("search").value.trim().toLowerCase().replace(/^0?(\d+)\.(?=\d)/, "$1");
  fill("parameters", rows.filter(([number, name]) => `${number} ${name}`.toLowerCase().includes(wanted)), (found) => found.map((cells) => row(cells)));
}

function show({ status, machine, events, faults, points: latest }) {
  const { drive, reasons } = status;
  const headlines = { running: `Running at ${Math.round(drive.speed_rpm)} rpm`, stopped: "Not running", unknown: "Motor state unknown" };
  const headline = headlines[status.motor];
  fill("warnings", status.warnings, items);
  $("warnings").hidden = !status.warnings.length;
  showVerdict(headline, reasons, drive.fault_code ? "bad" : reasons.length ? "" : "good");
  document.title = `${status.name}: ${headline}`;
  fill("identity", [`${status.product} · ${status.address} · profile ${status.profile}`], (texts) => texts);
  fill("leds", status.leds, (leds) => Object.entries(leds).map(([name, led]) => make("li", { class: "led", title: led }, name.toUpperCase())));
  fill("connections", [`Master: ${status.master}`, ...status.connections, `Drive: ${drive.link}`, ...drive.problems], items);
  $("machine-section").hidden = !machine;
  if (machine) fill("machine", [machine, status.state], drawMachine);
  fill("words", status.words, drawWords);
  fill("events", events, (all) => all.map(({ time, text, warning }) => row([new Date(time).toLocaleTimeString("en-GB"), text], warning ? "warning" : "")));
  drawTrend(drive);
  points = [...latest, ...status.monitor.map((reading) => ({ ...reading, unit: "" }))];
  showParameters();

  $("sim").hidden = !drive.sim;
  if (!drive.sim) return;
  fill("fault", faults, (all) => all.map(({ number, name }) => make("option", { value: number }, `${number} ${name}`)));
  ["mains", "link", "local"].forEach((id) => ($(id).checked = drive.sim[id]));
  if (!$("load").matches(":active")) $("load").value = drive.sim.load_percent;
  $("load-shown").value = `${drive.sim.load_percent} %`;
}

async function poll(count) {
  try {
    if (!$("device").value || document.body.classList.contains("stale")) {
      fill("device", (await ask("api/devices")).devices, (names) => names.map((name) => make("option", {}, name)));
    }
    if (count % 5 === 0) ({ parameters } = await ask(path("/parameters")));
    show(await ask(path()));
    document.body.classList.remove("stale");
  } catch (error) {
    showVerdict("No contact with driveport", [`What is shown below is old. ${error.message}`], "bad");
    document.body.classList.add("stale");
  }
  setTimeout(poll, POLL_MS, count + 1);
}

function simulate(action) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(action) };
  return ask(path("/sim"), options).catch((error) => alert(error.message));
}

$("device").onchange = () => (samples = []);
$("search").oninput = showParameters;
$("trip").onclick = () => simulate({ action: "fault", fault: $("fault").value });
$("alarm").onclick = () => simulate({ action: "alarm", alarm: $("fault").value });
$("clear").onclick = () => [{ action: "alarm", alarm: "off" }, { action: "reset" }].forEach(simulate);
$("load").oninput = () => simulate({ action: "load", percent: Number($("load").value) });
for (const id of ["mains", "link", "local"]) {
  $(id).onchange = () => simulate({ action: id, switch: $(id).checked ? "on" : "off" });
}
poll(0);
