// Shared by both pages. Asks the console for its state every second, and for each part of the page whose inputs have changed.
// Nothing is remembered that the server cannot give again, so a late or reconnected page catches up.
"use strict";

const POLL_MS = 1000;
const PATIENCE_MS = 10000;
const $ = (id) => document.getElementById(id);
const count = (number) => number.toLocaleString("en");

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
  if (live) liveAt = status.time;
  document.body.classList.toggle("stale", !live);
  tile("connection", `${live ? "●" : "⚠"} ${state}`, live ? `market time ${status.time.slice(11)}` : "");
  const since = liveAt ? ` Last live at ${liveAt}, market time.` : "";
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
  tile("gate", `${Math.floor(left / 3600)}:${two((left / 60) % 60)}:${two(left % 60)}`, `for ${status.next_period}${speed}`);
}

function showHeader({ market, participant, zone, tiles }) {
  $("market").textContent = [participant, market].filter(Boolean).join(" in ");
  $("zone").textContent = `Times are in ${zone}`;
  document.title = `${$("market").textContent} · gridclear console`;
  for (const [id, [figure, note]] of Object.entries(tiles)) tile(id, figure, note);
}

const named = (names) => names.map((name) => [name, name]);

// Options are [label, value]. The choice stays if it is still on offer.
function offer(select, options) {
  const key = JSON.stringify(options);
  if (select.offered === key) return;
  const chosen = select.value;
  select.offered = key;
  select.replaceChildren(...options.map(([label, value]) => new Option(label, value)));
  if (options.some(([, value]) => value === chosen)) select.value = chosen;
}

// With `keepPlace`, news does not throw a reader back to the top of a table.
async function showPart(id, inputs, keepPlace = false) {
  const query = String(new URLSearchParams(inputs));
  if (shown.get(id) === query) return false;
  const html = await (await get(`parts/${id}?${query}`)).text();
  const part = $(id);
  const scrolled = [...part.querySelectorAll(".scroll > table[id]")].map((table) => [table.id, table.parentElement.scrollTop]);
  part.querySelectorAll(".chart").forEach((chart) => Plotly.purge(chart));
  part.innerHTML = html; // from the console's own templates, which escape every value
  fitTables(part);
  if (keepPlace) for (const [table, top] of scrolled) $(table)?.parentElement.scrollTo(0, top);
  await drawCharts(part);
  shown.set(id, query);
  return true;
}

// A part that the console must ask the engine for is left as it is while nobody looks, or no answer can come.
const canAsk = () => status.state === "live" && !document.hidden;

// Each page has its own `showParts`. One refresh at a time, so that a slow answer never overwrites a later one.
async function refresh() {
  refreshAgain = true;
  if (refreshing || !status) return;
  refreshing = true;
  try {
    while (refreshAgain) {
      refreshAgain = false;
      await showParts();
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
    showHeader(status);
    offer($("period"), [["latest", ""], ...[...status.periods].reverse()]);
    refresh();
  } catch {
    showConnection("no console", "this page cannot reach the console");
  }
  showGate();
  setTimeout(poll, POLL_MS);
}

const chosenPeriod = () => $("period").value || status.periods.at(-1)[1];

function start() {
  $("period").onchange = refresh;
  setInterval(showGate, 250);
  poll();
}
