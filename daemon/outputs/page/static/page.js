// Keeps the page current without disturbing what is being typed or zoomed, and sends actions to the API.
"use strict";

const REFRESH_MS = 5000;
let toastTimer;

function toast(text, tone) {
  const element = document.getElementById("toast");
  Object.assign(element, { textContent: text, className: `notice ${tone}`, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (element.hidden = true), 8000);
}

function update(fresh) {
  document.title = fresh.title;
  for (const part of fresh.querySelectorAll("[data-live]")) {
    const current = document.getElementById(part.id);
    if (!current) return location.reload();
    if (current.innerHTML !== part.innerHTML) current.replaceChildren(...part.childNodes);
  }
  for (const chart of fresh.querySelectorAll(".chart")) {
    const current = document.getElementById(chart.id);
    if (!current) return location.reload();
    if (current.dataset.figure !== chart.dataset.figure) {
      current.dataset.figure = chart.dataset.figure;
      window.draw?.(current); // if Plotly is still loading, it will find the new figure
    }
  }
}

async function refresh() {
  let response;
  try {
    response = await fetch(location.href, { signal: AbortSignal.timeout(4 * REFRESH_MS) });
    if (response.ok) update(new DOMParser().parseFromString(await response.text(), "text/html"));
  } catch {
    response = undefined;
  }
  if ([401, 404].includes(response?.status)) location.reload();
  document.getElementById("offline").hidden = Boolean(response?.ok);
}

async function keepRefreshing() {
  const start = performance.now();
  if (!document.hidden) await refresh();
  // A view that is slow to make, as of a huge cohort, must not take much of the engine's time.
  const slow = document.getElementById("offline").hidden ? 20 * (performance.now() - start) : 0;
  setTimeout(keepRefreshing, Math.max(REFRESH_MS, Math.min(slow, 12 * REFRESH_MS)));
}

async function act(form) {
  const { minutes, ...body } = Object.fromEntries(new FormData(form));
  if (minutes) body.until = new Date(Date.now() + 60000 * minutes).toISOString();
  const response = await fetch(form.action, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  });
  if (!response.ok) return toast((await response.json()).error, "bad");
  if ("leave" in form.dataset) return location.assign(`${document.body.dataset.root}series`);
  toast(form.dataset.done, "good");
  await refresh();
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.dataset.done) return;
  event.preventDefault();
  if (form.dataset.confirm && !confirm(form.dataset.confirm)) return;
  const button = form.querySelector("button");
  button.disabled = true;
  await act(form).catch(() => toast("Trigg did not answer. Reload to see whether it was done.", "bad"));
  button.disabled = false;
});

setTimeout(keepRefreshing, REFRESH_MS);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
