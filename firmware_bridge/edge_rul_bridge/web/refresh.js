// Fetches the page again, and replaces only the parts that changed, so that the reader keeps their place.
const PERIOD_MS = 5000;
const PATIENCE_MS = 30000;
const OFFLINE = "The server does not answer, so this page may be out of date. It keeps trying.";
const partsOf = (page) => [...page.querySelector("main").children];
let shown = partsOf(document).map((part) => part.outerHTML);

function show(page) {
  const [old, fresh] = [partsOf(document), partsOf(page)];
  const markup = fresh.map((part) => part.outerHTML);
  old.slice(fresh.length).forEach((part) => part.remove());
  fresh.forEach((part, place) => {
    if (place >= old.length) return document.querySelector("main").append(part);
    if (markup[place] === shown[place]) return;
    const controls = (within) => [...within.querySelectorAll("a, summary")];
    const focused = controls(old[place]).indexOf(document.activeElement);
    part.querySelector("details")?.toggleAttribute("open", Boolean(old[place].querySelector("details[open]")));
    old[place].replaceWith(part);
    controls(part)[focused]?.focus({ preventScroll: true });
  });
  shown = markup;
  document.title = page.title;
}

async function refresh() {
  if (document.hidden) return;
  let warning = "";
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
    show(new DOMParser().parseFromString(await response.text(), "text/html"));
  } catch {
    warning = OFFLINE;
  }
  const offline = document.getElementById("offline");
  if (offline.textContent !== warning) offline.textContent = warning;
}

const keepFresh = () => setTimeout(() => refresh().finally(keepFresh), PERIOD_MS);
keepFresh();
document.addEventListener("visibilitychange", refresh);
