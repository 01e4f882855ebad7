import type { Head, Reply } from '../platforms/reply.js';
import { type Detached, detachForRefresh, detachWhenSent } from './detached-response.js';
import type { StoredResponse } from './stored-response.js';

/** Records what one run of a handler does to the status and the headers of its response. */
export class HeadRecorder {
  private detached: Promise<Detached> | Detached | undefined;
  /** What the request was answered with while the handler ran. */
  private overtakenBy: StoredResponse | undefined;

  constructor(
    private readonly reply: Reply,
    readonly before: Head,
  ) {}

  /** For a refresh, once the request's response is over. */
  static inBackground(reply: Reply, before: Head): HeadRecorder {
    const recorder = new HeadRecorder(reply, before);
    recorder.detached = detachForRefresh(reply, before);
    return recorder;
  }

  /** Takes back what the handler did, since the request gets another response. */
  undo(): void {
    if (!this.reply.raw.headersSent) this.reply.restore(this.before);
  }

  /** As `undo`, for a handler that is still running. It goes on with a draft. */
  setAside(answer: StoredResponse): void {
    this.overtakenBy = answer;
    this.detached = detachWhenSent(this.reply, this.reply.head());
    this.undo();
  }

  /** The head as the handler left it, or `undefined` if that cannot be told. */
  async after(): Promise<Head | undefined> {
    const { reply, overtakenBy: other } = this;
    if (this.detached === undefined) return reply.raw.headersSent ? undefined : reply.head();
    const detached = await this.detached;
    const head = detached.head();
    if (head === undefined || other === undefined) return head;
    // The handler may have set a header after `setAside`, but before the other response went out.
    // That header then left with the other response, and is missing from the draft. In doubt, we
    // say that we cannot tell.
    const isWhole =
      detached.sent.headers['set-cookie'] === undefined &&
      (other.status === undefined || head.status !== this.before.status) &&
      other.headers.every(
        ([action, name]) => action === 'remove' || head.headers[name] !== this.before.headers[name],
      );
    return isWhole ? head : undefined;
  }
}
