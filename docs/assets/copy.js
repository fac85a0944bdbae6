// The theme's copy button takes a block's `data-copy`. For a session, that is what was typed: no prompts, no output.
const PROMPT = "\u0001";

for (const block of document.querySelectorAll(".highlight:has(.gp)")) {
  const code = block.querySelector("code").cloneNode(true);
  code.querySelectorAll(".gp").forEach((prompt) => prompt.replaceWith(PROMPT));
  const lines = code.textContent.split("\n");
  const typed = lines.filter((line, at) => line.startsWith(PROMPT) || lines[at - 1]?.endsWith(" \\"));
  block.dataset.copy = typed.join("\n").replaceAll(PROMPT, "");
}
