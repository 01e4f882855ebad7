import type { ServerResponse } from 'node:http';
import { wrapsSending } from './express.js';
import { inPlaceOf, type Replace, Reply } from './reply.js';

interface Response extends ServerResponse {
  json: (value: unknown) => unknown;
  send: (body: unknown) => unknown;
}

/** For @nestjs/platform-node. */
export class NodeReply extends Reply {
  constructor(private readonly response: Response) {
    super(response);
  }

  get hasValueHooks(): boolean {
    return wrapsSending(this.response);
  }

  override sending(): unknown[] {
    return [...super.sending(), this.response.json, this.response.send];
  }

  isJson(value: unknown): value is object {
    return typeof value === 'object' && value !== null && !ArrayBuffer.isView(value);
  }

  serialize(value: object): unknown {
    return JSON.stringify(value);
  }

  /** The adapter goes through these two methods once it sees that they are wrapped. */
  beforeSend(replace: Replace): void {
    const { response } = this;
    const { json, send } = response;
    const unwrap = (): Response => Object.assign(response, { json, send });
    response.json = inPlaceOf(json, (value) =>
      this.isJson(value) ? response.send(value) : unwrap().json(value),
    );
    response.send = inPlaceOf(send, (value) => {
      unwrap();
      const payload = replace(value);
      // `send` takes text for HTML, which the adapter by itself does not.
      if (typeof payload === 'string' && this.header('content-type') === undefined) {
        this.set('content-type', 'text/plain; charset=utf-8');
      }
      return this.isJson(payload) ? response.json(payload) : response.send(payload);
    });
  }
}
