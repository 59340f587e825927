const SHORT_NAMES = new Map([
  ["json", "application/json"],
  ["html", "text/html"],
  ["text", "text/plain"],
]);

/** The weight that the most specific matching range gives `type` (RFC 9110, 12.5.1). */
function weightOf(type: string, weights: Map<string, number>): number {
  return weights.get(type) ?? weights.get(`${type.split("/")[0]}/*`) ?? weights.get("*/*") ?? 0;
}

/** The one of `offers` that an `Accept` header prefers; the earlier of equals. */
export function preferredType<Offer extends string>(accept: string | undefined, offers: Offer[]): Offer | undefined {
  const weights = new Map<string, number>();
  for (const range of (accept || "*/*").toLowerCase().split(",")) {
    const [type = "", ...parameters] = range.split(";").map((part) => part.trim());
    weights.set(type, Number(parameters.find((parameter) => parameter.startsWith("q="))?.slice(2) ?? 1));
  }
  let best: Offer | undefined;
  let bestWeight = 0;
  for (const offer of offers) {
    const weight = weightOf(SHORT_NAMES.get(offer) ?? offer.toLowerCase(), weights);
    if (weight > bestWeight) [best, bestWeight] = [offer, weight];
  }
  return best;
}
