// Shows a participant's sign-in link as a QR code, to scan from the screen or to print.

import { toast } from "./api.js";

const dialog = document.getElementById("invitation");
const [picture, link] = [dialog.querySelector(".qr"), dialog.querySelector("textarea")];

document.addEventListener("answered", ({ detail: answer }) => {
  if (!answer?.qr_svg) return;
  picture.replaceChildren(new DOMParser().parseFromString(answer.qr_svg, "image/svg+xml").documentElement);
  link.value = answer.url;
  dialog.querySelector(".notice").hidden = answer.url.startsWith("https://");
  dialog.showModal();
});

dialog.querySelector("[data-print]").onclick = () => print();
dialog.querySelector("[data-copy]").onclick = () => {
  link.select();
  navigator.clipboard?.writeText(link.value).then(() => toast("Copied."));
};
dialog.onclose = () => {
  picture.replaceChildren();
  link.value = "";
};
