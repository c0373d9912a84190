"use strict";

const collator = new Intl.Collator(undefined, { numeric: true });

// Missing numbers go last in either direction.
function order(a, b, numeric, sign) {
  if (!numeric) return sign * collator.compare(a, b);
  const x = parseFloat(a), y = parseFloat(b);
  return isNaN(x) || isNaN(y) ? isNaN(x) - isNaN(y) : sign * (x - y);
}

// "word" looks in every column, and "name:word" in the columns whose heading has that name.
function matcher(term, headings) {
  const colon = term.indexOf(":");
  const all = headings.map((_, column) => column);
  const named = colon > 0 ? all.filter((c) => headings[c].includes(term.slice(0, colon))) : [];
  const [columns, word] = named.length ? [named, term.slice(colon + 1)] : [all, term];
  return (row) => columns.some((column) => row.texts[column].includes(word));
}

// The 3-D viewer takes longer to start than all the rest, so it waits until the reader comes near.
const nearing = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    if (!isIntersecting) continue;
    nearing.unobserve(target);
    target.srcdoc = target.dataset.page;
  }
}, { rootMargin: "600px" });
document.querySelectorAll("iframe").forEach((frame) => nearing.observe(frame));

for (const box of document.querySelectorAll(".table")) {
  const body = box.querySelector("tbody");
  const heads = [...box.querySelectorAll("th")];
  const input = box.querySelector("input");
  const lower = (element) => element.textContent.toLowerCase();
  let read;
  const rows = () =>
    (read ??= [...body.rows].map((element) => ({ element, texts: [...element.cells].map(lower) })));

  function show() {
    const terms = (input?.value ?? "").toLowerCase().split(/\s+/).filter(Boolean);
    const tests = terms.map((term) => matcher(term, heads.map(lower)));
    const kept = rows().filter((row) => tests.every((test) => test(row)));
    body.replaceChildren();
    body.append(...kept.map((row) => row.element));
    if (input) box.querySelector("output").value = `${kept.length} of ${rows().length} rows`;
  }

  heads.forEach((head, column) => head.addEventListener("click", () => {
    const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    const numeric = head.classList.contains("n");
    heads.forEach((other) => other.removeAttribute("aria-sort"));
    head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    rows().sort((a, b) => order(a.texts[column], b.texts[column], numeric, sign));
    show();
  }));
  input?.addEventListener("input", show);
}

// A browser prints nothing of a closed fold.
let unfolded = [];
addEventListener("beforeprint", () => {
  unfolded.push(...document.querySelectorAll("details:not([open], .interactive)"));
  unfolded.forEach((fold) => (fold.open = true));
});
addEventListener("afterprint", () => {
  unfolded.forEach((fold) => (fold.open = false));
  unfolded = [];
});

// A section's paragraphs for a paper, the folded ones too, without caveats, figures or tables.
for (const button of document.querySelectorAll("h2 button")) {
  button.hidden = !navigator.clipboard;
  button.addEventListener("click", async () => {
    const parts = [...button.closest("section").querySelectorAll(".prose, .reference")];
    const text = parts.map((part) => part.textContent.trim()).join("\n\n");
    button.textContent = await navigator.clipboard.writeText(text).then(() => "Copied", () => "Not copied");
  });
}
