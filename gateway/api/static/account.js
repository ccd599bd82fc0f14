// Shows the QR code for an authenticator app, and leaves for the institution's own page.

document.addEventListener("answered", ({ target, detail: answer }) => {
  if (target.id === "connect") location.assign(answer.url);
  const confirming = document.getElementById("confirm-app");
  if (target.id === "confirm-app") {
    confirming.hidden = true;
    document.getElementById("secret").addEventListener("close", () => location.reload()); // the menu may have opened up
  }
  if (target.id !== "begin-app") return;
  const picture = new DOMParser().parseFromString(answer.qr_svg, "image/svg+xml").documentElement;
  document.getElementById("app-qr").replaceChildren(picture);
  document.getElementById("app-secret").textContent = answer.secret.match(/.{4}/g).join(" ");
  confirming.elements.set_up.value = answer.set_up;
  document.getElementById("second-factor").hidden = true;
  confirming.hidden = false;
  confirming.elements.code.focus();
});
