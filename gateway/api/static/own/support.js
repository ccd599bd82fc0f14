// Support is shown on answering a safety item, so that it does not depend on the connection. The
// tab remembers it over a reload; once the answer is sent, so does the server.

import { participant } from "./home.js";

const REMEMBERED = `support ${participant}`;
const support = document.getElementById("support");

function showSupport() {
  support.hidden = false;
  support.scrollIntoView({ block: "nearest" });
  history.scrollRestoration = "manual"; // a reload starts at the top, where it then is
  sessionStorage[REMEMBERED] = "";
}

let lasting = !support.hidden || REMEMBERED in sessionStorage;
if (lasting) showSupport();

for (const questionnaire of document.querySelectorAll(".questionnaire")) {
  questionnaire.addEventListener("change", ({ target }) => {
    if ("safety" in target.dataset) {
      questionnaire.append(support);
      showSupport();
    } else if (!lasting && !document.querySelector("[data-safety]:checked")) {
      support.hidden = true;
      delete sessionStorage[REMEMBERED];
    }
  });
  questionnaire.addEventListener("submit", () => (lasting ||= !support.hidden));
  questionnaire.addEventListener("answered", () => lasting && showSupport());
}
