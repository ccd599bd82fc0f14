import { api } from "./api.js";

const form = document.getElementById("sign-in");

async function signIn(proof) {
  try {
    await api("POST", "/session", proof);
    const next = new URL(new URLSearchParams(location.search).get("next") ?? "/", location.origin);
    location.replace(next.origin === location.origin ? next.href : "/");
  } catch (error) {
    form.querySelector(".error").textContent = error.message;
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
addEventListener("hashchange", useLink);
useLink();
