// All but passkeys works without this script. It also keeps a plugin's status current,
// copies a public key, and keeps a double click from sending a form twice.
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

const passkeyCalls = {
  create: (json) => navigator.credentials.create({ publicKey: PublicKeyCredential.parseCreationOptionsFromJSON(json) }),
  get: (json) => navigator.credentials.get({ publicKey: PublicKeyCredential.parseRequestOptionsFromJSON(json) }),
};

const passkeyFaults = {
  "get NotAllowedError": "No passkey was used. It was cancelled, took too long, or this device has none for this site.",
  "create NotAllowedError": "No passkey was added. It was cancelled, took too long, or this device has no PIN or fingerprint set up.",
  "create InvalidStateError": "This device already holds one of your passkeys.",
};

async function sendPasskey(form) {
  const alert = form.querySelector("[role=alert]");
  alert.hidden = true;
  try {
    const credential = await passkeyCalls[form.dataset.passkey](JSON.parse(form.dataset.options));
    form.elements.credential.value = JSON.stringify(credential);
    form.submit();
  } catch (fault) {
    alert.textContent = passkeyFaults[`${form.dataset.passkey} ${fault.name}`] ??
      "This browser or device cannot use passkeys here. It may need an update.";
    alert.hidden = false;
    form.ariaBusy = null;
  }
}

document.addEventListener("submit", (event) => {
  if (event.target.ariaBusy) {
    event.preventDefault();
  } else if (event.target.dataset.passkey) {
    event.preventDefault();
    event.target.ariaBusy = "true";
    sendPasskey(event.target);
  } else if (event.target.method === "post") {
    event.target.ariaBusy = "true";
  }
});

window.addEventListener("pageshow", () => {
  for (const form of document.forms) {
    form.ariaBusy = null;
  }
});
