// @ts-check
// What the report and the sweep's page share. Names and output only ever become text nodes.
"use strict";

const COPY_NOTICE_MS = 2000;

/**
 * @param {string} tag
 * @param {string} className
 * @param {...(Node | string | false | undefined)} children  Empty ones are left out.
 */
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  for (const child of children) if (child) made.append(child);
  return made;
}

/** @param {boolean} dark */
function setTheme(dark) {
  document.documentElement.dataset.theme = dark ? "dark" : "light";
}

/**
 * Browsers keep `navigator.clipboard` from a page that a CI server sends over plain HTTP; this works everywhere.
 * The text is set in the event, because a copy of the selection may differ in its spaces.
 * @param {Element} code  It stays selected if the browser refuses.
 */
function copyText(code) {
  /** @param {ClipboardEvent} event */
  const fill = (event) => {
    event.clipboardData?.setData("text/plain", code.textContent ?? "");
    event.preventDefault();
  };
  getSelection()?.selectAllChildren(code);
  document.addEventListener("copy", fill);
  const isCopied = document.execCommand("copy");
  document.removeEventListener("copy", fill);
  if (isCopied) getSelection()?.removeAllRanges();
  return isCopied;
}

/** @param {Element} code */
function addCopyButton(code) {
  const button = element("button", "copy", "Copy");
  button.title = "Copy the command";
  button.setAttribute("aria-live", "polite");
  let timer = 0;
  button.addEventListener("click", () => {
    button.textContent = copyText(code) ? "Copied" : "Press Ctrl+C";
    clearTimeout(timer);
    timer = setTimeout(() => (button.textContent = "Copy"), COPY_NOTICE_MS);
  });
  code.after(button);
}

const prefersDark = matchMedia("(prefers-color-scheme: dark)");
setTheme(prefersDark.matches);
prefersDark.addEventListener("change", () => setTheme(prefersDark.matches));
addEventListener("DOMContentLoaded", () => document.querySelectorAll(".command > code").forEach(addCopyButton));
