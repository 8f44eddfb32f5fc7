// Every page works without this script. It keeps a plugin's status current, and
// keeps a double click from sending a form twice.
"use strict";

async function refresh() {
  const reply = await fetch(location.pathname);
  if (reply.redirected || reply.status === 404) {
    location.reload(); // The session has ended, or the plugin is gone.
    return;
  }
  const page = new DOMParser().parseFromString(await reply.text(), "text/html");
  for (const region of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(region.id);
    if (fresh && fresh.innerHTML !== region.innerHTML && !region.contains(document.activeElement)) {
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

if (document.querySelector("[data-live]")) {
  setTimeout(poll, 500);
}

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
