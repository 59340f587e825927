import { useRef, useState } from "preact/hooks";
import { problemOf } from "../api/client.ts";
import type { PageError, Problem, Submission } from "../api/types.ts";

export type Send = (submission: Submission<Record<string, unknown>>) => Promise<unknown>;

/** What came of the latest attempt to submit a page. */
export interface Attempt {
  isBusy?: boolean;
  /** What is wrong with the input. */
  errors?: PageError[];
  /** Why it was not taken, if the input is not to blame. */
  failure?: string;
}

/** How a page ended: by this submission, by an earlier one, or with its run. */
export type Ending = "submitted" | "taken" | "closed";

/** Undefined if the page may still be open. Only the gateway's own problems have a `code`, and a proxy's have not. */
export function endingOf({ status, code }: Problem): Ending | undefined {
  if (code === undefined) return undefined;
  return status === 409 ? "taken" : status === 404 ? "closed" : undefined;
}

function attemptOf({ status, detail, errors }: Problem & { errors?: PageError[] }): Attempt {
  if (status === 400 && errors?.length) return { errors };
  if (status === 0) return { failure: "There was no answer. Check the connection, and try again." };
  if (status === 401 || status === 403)
    return { failure: "It was not submitted. Submit it again with a token that is allowed to." };
  return { failure: status === 429 || status >= 500 ? `${detail} Try again in a moment.` : detail };
}

export interface Submitting {
  attempt: Attempt;
  /** Does nothing while another is under way, or after one has ended the page. */
  submit: (...submission: Parameters<Send>) => Promise<void>;
  /** Shows faults that were found without the gateway. */
  refuse(errors: PageError[]): void;
}

export function useSubmission(send: Send, onEnd: (ending: Ending) => void): Submitting {
  const [attempt, setAttempt] = useState<Attempt>({});
  // State would not show the first of two clicks until it had been drawn.
  const isBusy = useRef(false);
  return {
    attempt,
    refuse: (errors) => setAttempt({ errors }),
    async submit(submission) {
      if (isBusy.current) return;
      isBusy.current = true;
      setAttempt(({ errors }) => ({ errors, isBusy: true }));
      const problem = await send(submission).then(() => undefined, problemOf);
      if (!problem) return onEnd("submitted");
      const ending = endingOf(problem);
      if (ending) return onEnd(ending);
      isBusy.current = false;
      setAttempt(attemptOf(problem));
    },
  };
}
