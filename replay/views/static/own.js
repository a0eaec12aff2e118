// A participant's page. live.js keeps it current.
"use strict";

async function showParts() {
  const { run, versions } = status;
  if (!status.credit) return; // the console has not read the market yet, and an empty table would say "none"
  await showPart("credit", { run, figures: status.credit });
  for (const name of ["day", "notices", "receipts", "bills"]) await showPart(name, { run, version: versions[name] }, true);
  $("detail").hidden = !status.periods.length;
  if (!canAsk()) return;
  await showPart("open", { run, version: versions.open }, true);
  if (status.periods.length) await showPart("awards", { run, period: chosenPeriod() });
}

start();
