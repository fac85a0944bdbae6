// The build leaves each formula in an element of its own, between \( \) or \[ \]. A faulty one shows in red.
for (const formula of document.querySelectorAll(".arithmatex")) {
  const source = formula.textContent.trim().slice(2, -2);
  katex.render(source, formula, { displayMode: formula.tagName === "DIV", throwOnError: false });
}
