// The shop's page. Its requests go to the `/api/…` routes in mik.toml.
import { watchOrder } from "./watch-order.js";

const form = document.querySelector("form");
const status = document.querySelector('[role="status"]');

/** Rejects with the detail of the problem that it is answered with. */
async function api(path, body) {
  const init = body && { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`/api${path}`, init);
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.detail ?? answer.title);
  return answer;
}

function row({ sku, name, stock }) {
  const label = document.createElement("label");
  const quantity = Object.assign(document.createElement("input"), { type: "number", name: sku, min: 0, value: 0 });
  quantity.disabled = stock === 0;
  label.append(stock === 0 ? `${name} (sold out)` : name, quantity);
  return label;
}

function showOrder(id, token) {
  const item = document.createElement("li");
  document.querySelector("#orders").prepend(item);
  watchOrder(id, token, (words) => {
    item.textContent = `Order ${id.slice(0, 8)}: ${words}`;
  });
}

async function checkOut() {
  const items = [...new FormData(form)]
    .map(([sku, quantity]) => ({ sku, quantity: Number(quantity) }))
    .filter(({ quantity }) => quantity > 0);
  if (items.length === 0) return "Choose something first.";
  const token = form.elements.token.value;
  const { id, totalCents, currency } = await api("/checkout", { token, items });
  showOrder(id, token);
  return `Order ${id} is placed: ${(totalCents / 100).toLocaleString("en", { style: "currency", currency })}.`;
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  event.submitter.disabled = true;
  status.textContent = await checkOut().catch((error) => error.message);
  event.submitter.disabled = false;
});

try {
  document.querySelector("#products").append(...(await api("/products")).map(row));
} catch (error) {
  status.textContent = error.message;
}
