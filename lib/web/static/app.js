// Every page works without this script. It keeps a plugin's status current, copies a
// public key, and keeps a double click from sending a form twice.
"use strict";

// What the server last sent for each live region. The region itself changes when a person unfolds a part of it.
const served = new Map([...document.querySelectorAll("[data-live]")].map((region) => [region, region.innerHTML]));

async function refresh() {
  const reply = await fetch(location.pathname);
  if (reply.redirected || reply.status === 404) {
    location.reload(); // The session has ended, or the plugin is gone.
    return;
  }
  const page = new DOMParser().parseFromString(await reply.text(), "text/html");
  for (const [region, html] of served) {
    const fresh = page.getElementById(region.id);
    if (fresh && fresh.innerHTML !== html && !region.contains(document.activeElement)) {
      served.set(region, fresh.innerHTML);
      region.replaceChildren(...fresh.childNodes);
    }
  }
}

async function poll() {
  if (!document.hidden) {
    await refresh().catch(() => {}); // The next poll tries again.
  }
  setTimeout(poll, 2000);
}

if (served.size > 0) {
  setTimeout(poll, 500);
}

document.addEventListener("click", async ({ target }) => {
  if (target.dataset.copy) {
    const source = document.getElementById(target.dataset.copy);
    source.select(); // It can be copied by hand if the browser refuses.
    await navigator.clipboard.writeText(source.value);
    target.textContent = "Copied";
    setTimeout(() => (target.textContent = "Copy"), 2000);
  }
});

document.addEventListener("submit", (event) => {
  if (event.target.ariaBusy) {
    event.preventDefault();
  } else if (event.target.method === "post") {
    event.target.ariaBusy = "true";
  }
});

window.addEventListener("pageshow", () => {
  for (const form of document.forms) {
    form.ariaBusy = null;
  }
});
