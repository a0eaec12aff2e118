// The operator's page. live.js keeps it current.
"use strict";

const BOOK_REST = 10; // the page leaves the engine alone for this many times as long as the book took to come
let bookRestsUntil = 0;

async function showParts() {
  for (const name of ["alerts", "day"]) await showPart(name, { run: status.run, version: status.version });
  $("detail").hidden = !status.periods.length;
  if (status.periods.length) await showPeriod(chosenPeriod());
  $("intake").hidden = status.seq === null; // an engine of release 0.1.0 cannot tell
  if (status.seq === null || !canAsk()) return;
  if ($("show-rejections").open) await showPart("rejections", { run: status.run, count: status.rejections, version: status.version }, true);
  if ($("show-book").open && performance.now() >= bookRestsUntil) await showBook();
}

async function showBook() {
  const began = (bookRestsUntil = performance.now());
  const { run, seq, version, next_period } = status;
  const inputs = { run, seq, version, next_period, period: $("open-period").value, participant: $("bidder").value };
  if (!(await showPart("book", inputs, true))) return;
  if (bookRestsUntil) bookRestsUntil = performance.now() + BOOK_REST * (performance.now() - began); // 0: a new choice waits
  const { periods, bidders } = JSON.parse($("book-choices").dataset.choices);
  offer($("open-period"), [["first open", ""], ...periods]);
  offer($("bidder"), [["everyone", ""], ...named(bidders)]);
}

function showBookNow() {
  bookRestsUntil = 0;
  refresh();
}

async function showPeriod(period) {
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

// Whoever studies a trace must not have it swapped for the next period's.
function study() {
  if (!$("period").value) $("period").value = new URLSearchParams(shown.get("cleared")).get("period");
  refresh();
}

$("show-rejections").ontoggle = refresh;
$("show-book").ontoggle = $("open-period").onchange = $("bidder").onchange = showBookNow;
$("class").onchange = () => {
  $("class").picked = $("class").value;
  refresh();
};
$("participant").onchange = $("place").oninput = study;
$("back").onclick = () => study($("place").stepDown());
$("forward").onclick = () => study($("place").stepUp());
start();
