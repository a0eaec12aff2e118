// Asks the console for its state every second, and for each part of the page whose inputs have changed.
// Nothing is remembered that the server cannot give again, so a late or reconnected page catches up.
"use strict";

const POLL_MS = 1000;
const PATIENCE_MS = 10000;
const $ = (id) => document.getElementById(id);
const count = (number) => number.toLocaleString("en");
const minute = (time) => time.replace("T", " ").replace(/(:00)?Z$/, "");

let status = null;
let statusAt = 0;
let liveAt = null;
const shown = new Map(); // by part: the query that it shows
let refreshing = false;
let refreshAgain = false;

async function get(path) {
  // An address with a login in it would be refused by fetch, so build one without.
  const url = new URL(path, location.origin + location.pathname);
  const response = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS * (path === "status" ? 0.5 : 6)) });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

function tile(id, figure, note = "") {
  $(id).textContent = figure;
  $(`${id}-note`).textContent = note;
}

function showConnection(state, reason) {
  const live = state === "live";
  if (live) liveAt = new Date();
  document.body.classList.toggle("stale", !live);
  tile("connection", `${live ? "●" : "⚠"} ${state}`, live ? `market time ${status.time.slice(11, 19)} UTC` : "");
  const since = liveAt ? ` Last live at ${liveAt.toISOString().slice(11, 19)} UTC.` : "";
  const warning = live ? "" : `Stale: ${reason}.${since}`;
  if ($("stale").textContent !== warning) $("stale").textContent = warning;
  $("stale").hidden = live;
}

function showGate() {
  if (!status || document.body.classList.contains("stale")) return tile("gate", "unknown");
  if (status.gate_s === null) return tile("gate", "manual", "the operator closes gates");
  const left = Math.ceil(Math.max(0, status.gate_s - (status.speed * (performance.now() - statusAt)) / 1000));
  const two = (number) => String(Math.floor(number)).padStart(2, "0");
  const speed = status.speed === 1 ? "" : status.speed ? `, clock ×${count(status.speed)}` : ", paused";
  tile("gate", `${Math.floor(left / 3600)}:${two((left / 60) % 60)}:${two(left % 60)}`, `for ${minute(status.next_period)}${speed}`);
}

function showActivity({ market, activity, rejected_share }) {
  $("market").textContent = market;
  document.title = `${market} · gridclear console`;
  if (!activity) return;
  const { accepted, rejected, since, cycle_s, cycle_period } = activity;
  tile("received", count(accepted + rejected), `since ${since.slice(0, 16).replace("T", " ")}`);
  tile("rejected", count(rejected), rejected ? `${rejected_share} of them` : "");
  if (cycle_s === null) tile("cycle", "none", "since the engine started");
  else tile("cycle", cycle_s < 1 ? `${Math.ceil(cycle_s * 1000)} ms` : `${cycle_s.toFixed(1)} s`, `for ${minute(cycle_period)}`);
}

// Options are [label, value]. The choice stays if it is still on offer.
function offer(select, options) {
  const key = JSON.stringify(options);
  if (select.offered === key) return;
  const chosen = select.value;
  select.offered = key;
  select.replaceChildren(...options.map(([label, value]) => new Option(label, value)));
  if (options.some(([, value]) => value === chosen)) select.value = chosen;
}

async function showPart(id, inputs) {
  const query = String(new URLSearchParams(inputs));
  if (shown.get(id) === query) return false;
  const html = await (await get(`parts/${id}?${query}`)).text();
  const part = $(id);
  part.querySelectorAll(".chart").forEach((chart) => Plotly.purge(chart));
  part.innerHTML = html; // from the console's own templates, which escape every value
  fitTables(part);
  await drawCharts(part);
  shown.set(id, query);
  return true;
}

async function showPeriod(period) {
  const named = (names) => names.map((name) => [name, name]);
  const run = status.run;
  await showPart("cleared", { run, period, remedy: status.remedies[period] ?? 0, class: $("class").picked ?? "" });
  const choices = JSON.parse($("choices").dataset.choices);
  offer($("class"), named(choices.classes));
  $("class").value = choices.class;
  offer($("participant"), named(choices.participants));
  if (choices.participants.length) return showParticipant({ run, period, participant: $("participant").value });
  $("walk").hidden = true;
  for (const id of ["total", "step", "bids"]) {
    $(id).replaceChildren();
    shown.delete(id);
  }
}

async function showParticipant(inputs) {
  if (await showPart("total", inputs)) {
    $("place").max = Math.max(1, $("statement").dataset.steps);
    $("place").value = 1;
    $("walk").hidden = $("statement").dataset.steps === "0";
  }
  const place = $("place").valueAsNumber;
  $("back").disabled = place <= 1;
  $("forward").disabled = place >= Number($("place").max);
  if ((await showPart("step", { ...inputs, place })) && $("running")) {
    const line = { color: "#1c2733", width: 1.5, dash: "dot" };
    await Plotly.relayout("running", { shapes: [{ type: "line", x0: place, x1: place, yref: "paper", y0: 0, y1: 1, line }] });
  }
  await showPart("bids", inputs);
}

// One refresh at a time, so that a slow answer never overwrites a later one.
async function refresh() {
  refreshAgain = true;
  if (refreshing || !status) return;
  refreshing = true;
  try {
    while (refreshAgain) {
      refreshAgain = false;
      await showPart("day", { run: status.run, version: status.version });
      $("detail").hidden = !status.periods.length;
      if (status.periods.length) await showPeriod($("period").value || status.periods.at(-1));
    }
    document.body.failure = null;
  } catch (error) {
    document.body.failure = error.message; // the next poll shows it, and tries again
  } finally {
    refreshing = false;
  }
}

async function poll() {
  try {
    status = await (await get("status")).json();
    statusAt = performance.now();
    const failure = status.state === "live" && document.body.failure;
    showConnection(failure ? "incomplete" : status.state, failure ? `part of this page did not load (${failure})` : status.reason);
    showActivity(status);
    offer($("period"), [["latest", ""], ...status.periods.map((period) => [minute(period), period]).reverse()]);
    refresh();
  } catch {
    showConnection("no console", "this page cannot reach the console");
  }
  showGate();
  setTimeout(poll, POLL_MS);
}

// Whoever studies a trace must not have it swapped for the next period's.
function study() {
  if (!$("period").value) $("period").value = new URLSearchParams(shown.get("cleared")).get("period");
  refresh();
}

$("period").onchange = refresh;
$("class").onchange = () => {
  $("class").picked = $("class").value;
  refresh();
};
$("participant").onchange = $("place").oninput = study;
$("back").onclick = () => study($("place").stepDown());
$("forward").onclick = () => study($("place").stepUp());
setInterval(showGate, 250);
poll();
