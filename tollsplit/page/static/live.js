// Fetches this page again every two seconds and swaps in what changed. Without it the page works, but stands still.
// A page that waits for an act is "quick", and one that has a form is "still": only its sign of life is swapped.
const PAUSE_MS = { live: 2000, still: 2000, quick: 300 };
const PATIENCE_MS = 15000;

// A swap would take the text from under someone who is selecting, or who has typed.
function inUse() {
  const hasTyped = [...document.querySelectorAll("main input")].some((input) => input.value !== input.defaultValue);
  return hasTyped || !getSelection().isCollapsed || document.activeElement.matches("input");
}

// Tells the element that has the focus from all others, so that a swap doesn't lose a keyboard's place.
function identity(element) {
  return element.href ? `${element.href} ${element.textContent}` : element.id || element.ariaLabel;
}

function swap(id, fresh) {
  const shown = document.getElementById(id);
  const next = fresh.getElementById(id);
  if (shown.isEqualNode(next)) return;
  const focused = shown.contains(document.activeElement) && identity(document.activeElement);
  shown.replaceWith(next);
  const again = focused && [next, ...next.querySelectorAll("a, button, .wide")].find((each) => identity(each) === focused);
  if (again) again.focus({ preventScroll: true });
}

async function refresh() {
  const isStill = document.body.dataset.pace === "still";
  // A still page needs only the top bar, which any page has.
  const response = await fetch(isStill ? "/rejects" : location.href, {
    headers: { "If-None-Match": `"${document.body.dataset.version}"` },
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  if (response.status === 304) return;
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  // A statement that had to wait is a page of another shape, and so is the login.
  if (!fresh.getElementById("main")) return isStill || location.reload();
  if (isStill) {
    swap("feed", fresh);
    document.body.dataset.version = fresh.body.dataset.version;
    return;
  }
  swap("top", fresh);
  if (inUse()) return;
  swap("main", fresh);
  Object.assign(document.body.dataset, fresh.body.dataset);
}

async function keepFresh() {
  if (!document.hidden) {
    const failed = await refresh().then(() => false, () => true);
    document.getElementById("offline").hidden = !failed;
    document.getElementById("feed").hidden = failed;
  }
  setTimeout(keepFresh, PAUSE_MS[document.body.dataset.pace]);
}

setTimeout(keepFresh, PAUSE_MS[document.body.dataset.pace]);
