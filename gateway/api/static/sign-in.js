import { api } from "./api.js";
import { clearRefusal, showRefusal } from "./field-errors.js";

const [form, secondStep] = ["sign-in", "second-step"].map((id) => document.getElementById(id));
let firstProof;

async function signIn(proof) {
  if (form.ariaBusy) return; // a code works once, so a double click would be refused
  form.ariaBusy = "true";
  for (const step of [form, secondStep]) clearRefusal(step);
  try {
    await api("POST", "/session", proof);
    const next = new URL(new URLSearchParams(location.search).get("next") ?? "/", location.origin);
    location.replace(next.origin === location.origin ? next.href : "/");
  } catch (error) {
    form.ariaBusy = null;
    const wantsCode = error.field === "code" || (proof.code && error.status !== 401);
    [form.hidden, secondStep.hidden, firstProof] = [wantsCode, !wantsCode, proof];
    if (wantsCode) secondStep.elements.code.focus();
    if (!wantsCode || proof.code) showRefusal(wantsCode ? secondStep : form, error);
  }
}

function useLink() {
  const link = location.hash.slice(1);
  if (!link || link === "main") return;
  history.replaceState(null, "", location.pathname + location.search);
  signIn({ link });
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  signIn(Object.fromEntries(new FormData(form)));
});
secondStep.addEventListener("submit", (event) => {
  event.preventDefault();
  signIn({ ...firstProof, code: secondStep.elements.code.value });
});
addEventListener("hashchange", useLink);
useLink();
