// Shows an upload's progress, and stops a file that is too large before it is sent. Forms work without it.

function focusOnError() {
  document.querySelector("[aria-invalid]")?.focus();
}

function refuse(form, message) {
  document.getElementById("error-file").textContent = message;
  form.elements.file.setAttribute("aria-invalid", "true");
  form.querySelector("progress").hidden = true;
  form.querySelector("button").disabled = false;
  focusOnError();
}

function answered(form, request) {
  const main = request.response?.getElementById("main");
  if (new URL(request.responseURL).pathname === "/job") return location.assign(request.responseURL);
  if (!main) return refuse(form, request.status === 403 ? "You are no longer logged in." : `It was refused (${request.status}).`);
  document.getElementById("main").replaceWith(main);
  focusOnError();
}

document.addEventListener("submit", (event) => {
  const form = event.target;
  const file = form.dataset.limit && form.elements.file.files[0];
  if (!file) return;
  event.preventDefault();
  if (file.size > Number(form.dataset.limit)) return refuse(form, form.dataset.tooLarge);
  const request = new XMLHttpRequest();
  const bar = form.querySelector("progress");
  bar.hidden = false;
  form.querySelector("button").disabled = true;
  request.upload.onprogress = ({ loaded, total }) => Object.assign(bar, { max: total, value: loaded });
  request.onload = () => answered(form, request);
  request.onerror = () => refuse(form, "The upload was cut off; send it again.");
  request.open("POST", form.action);
  request.responseType = "document";
  request.send(new FormData(form));
});

// A form that came back with an error was posted, and the Back button would ask to post it again.
if (document.querySelector("main [aria-invalid]")) history.replaceState(null, "", location.href);

// The Back button may bring a form back as it was left, in the middle of its upload.
addEventListener("pageshow", () => {
  for (const button of document.querySelectorAll("button:disabled")) button.disabled = false;
  for (const bar of document.querySelectorAll("form progress")) bar.hidden = true;
  focusOnError();
});
