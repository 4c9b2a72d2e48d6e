// Asking the coordinator something again and again, one request at a time, while the tab is seen.

const PATIENCE_MS = 20_000;

export class Poller {
  #step;
  #pauseMs;
  #timer;
  #on = false;
  #busy = false;
  #again = false;

  /** `step(signal)` handles its own failures. */
  constructor(step, pauseMs) {
    this.#step = step;
    this.#pauseMs = pauseMs;
    document.addEventListener("visibilitychange", () => this.now());
  }

  start() {
    this.#on = true;
    this.now();
  }

  stop() {
    this.#on = false;
  }

  /** Do not wait for the pause to end. */
  async now() {
    this.#again = this.#busy;
    if (this.#busy || !this.#on || document.hidden) return;
    clearTimeout(this.#timer);
    this.#busy = true;
    try {
      await this.#step(AbortSignal.timeout(PATIENCE_MS));
    } finally {
      this.#busy = false;
      this.#timer = setTimeout(() => this.now(), this.#again ? 0 : this.#pauseMs);
    }
  }
}
