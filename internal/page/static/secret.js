// Keeps the secret until the tab closes, and asks for one when the controller does.
import { $, html, show } from "./dom.js";

export const secretInUse = () => sessionStorage.getItem("secret");
export const useSecret = (secret) => sessionStorage.setItem("secret", secret);

// A link may carry the secret after #, which a browser sends to no server.
export function takeSecretFromAddress() {
  const address = new URLSearchParams(location.hash.slice(1));
  const secret = address.get("secret");
  if (secret === null) return false;
  useSecret(secret);
  address.delete("secret");
  history.replaceState(null, "", location.pathname + (address.size > 0 ? `#${address}` : ""));
  if ($("login").open) $("login").close(secret);
  return true;
}

const file = (name) => html("code", {}, `/etc/copse/${name}`);
let asking;

// askForSecret gives what the user typed, or "" if they declined. All who ask meanwhile share the answer.
export function askForSecret({ admin, refused }) {
  asking ??= new Promise((done) => {
    const dialog = $("login");
    show($("login-title"), admin ? "Admin secret" : "Viewers' or admin secret");
    show($("login-reason"), refused && html("span", { class: "alarm" }, "The controller refused that secret. "),
      admin ? "Changes need the admin secret. The viewers' secret only watches." : "This controller shows its mesh only to those who have a secret.");
    show($("login-where"), "It is on the controller's host, beside its settings: usually in ",
      !admin && [file("viewer-secret"), " or "], file("admin-secret"), ". It is not the routers' token. For a lab, run ", html("code", {}, "copse lab secret"), ".");
    $("login-plain").hidden = isSecureContext;
    $("login-cancel").onclick = () => dialog.close("");
    dialog.onsubmit = (event) => {
      event.preventDefault();
      dialog.close($("secret").value.trim());
    };
    dialog.onclose = () => {
      done(dialog.returnValue);
      [asking, dialog.returnValue, $("secret").value] = [undefined, "", ""];
    };
    dialog.showModal();
  });
  return asking;
}
