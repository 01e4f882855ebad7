import type { IncomingHttpHeaders, OutgoingHttpHeader, ServerResponse } from 'node:http';
import { undoAtClose } from '../../patching/until-close.js';
import { replaceMethod } from '../../patching/wrap-method.js';
import { type EncodedBodies, isSource, type Source } from './encoded-bodies.js';

/*
 * For @fastify/compress, which is a route's last `onSend` hook. Setting up its streams costs more than
 * the rest of a hit. But what it does depends only on the route, the body and a few headers. So we wrap
 * the hook, note what it does for a hit, and do the same for the hits that are alike.
 */

export interface PluginReply {
  readonly raw: ServerResponse;
  /** The plugin sets it. */
  readonly compress?: unknown;
  getHeader(name: string): OutgoingHttpHeader | undefined;
  header(name: string, value: OutgoingHttpHeader): unknown;
  removeHeader(name: string): unknown;
  [HIT]?: Hit;
}

export interface Hit {
  readonly bodies: EncodedBodies;
  /** The stored bytes that a payload stands for, or else the payload. They are quicker to compare. */
  sourceOf(payload: Source): Source;
}

type Done = (error?: unknown, payload?: unknown) => void;
type Request = { readonly headers: IncomingHttpHeaders };
export type Hook = (request: Request, reply: PluginReply, payload: unknown, done: Done) => unknown;

/** The headers that the plugin has set. */
interface Choice {
  readonly encoding: string;
  readonly vary: string;
  /** The encoding and the route, since routes that share an entry may differ in their options. */
  readonly name: string;
}

const HIT = Symbol('hit');
/** Clients can make up any number of `Accept-Encoding` headers. */
const MAX_CHOICES = 64;
const MAX_INPUT_LENGTH = 512;

/** The choices of each of our wrappers, by the headers that led to them. */
const wrappers = new WeakMap<Hook, Map<string, Choice>>();
let lastRoute = 0;

export function hasCompressionPlugin(reply: PluginReply, hooks: readonly Hook[]): boolean {
  const last = hooks[hooks.length - 1];
  const isPlugins = wrappers.has(last) || (last.name === 'bound onSend' && last.length === 4);
  return isPlugins && typeof reply.compress === 'function';
}

/** Whether the only hook has been seen to compress. It takes bytes as well as text. */
export function isOnlyPlugin(hooks: readonly Hook[]): boolean {
  return hooks.length === 1 && Boolean(wrappers.get(hooks[0])?.size);
}

export function reuseInPlugin(reply: PluginReply, hooks: Hook[], hit: Hit): void {
  const last = hooks.length - 1;
  if (!wrappers.has(hooks[last]))
    undoAtClose(replaceMethod('compression hook', hooks, last, wrap(hooks[last])));
  reply[HIT] = hit;
}

function wrap(hook: Hook): Hook {
  const choices = new Map<string, Choice>();
  const route = ++lastRoute;

  const wrapper: Hook = (request, reply, payload, done) => {
    const hit = reply[HIT];
    const input = hit && inputOf(request, reply);
    if (!hit || input === undefined || !isSource(payload))
      return hook(request, reply, payload, done);

    const source = hit.sourceOf(payload);
    const known = choices.get(input);
    const encoded = known && hit.bodies.find(known.name, source);
    if (encoded) {
      reply.header('vary', known.vary);
      reply.header('content-encoding', known.encoding);
      if (encoded.isStreamed) sendWithoutLength(reply);
      done(null, encoded.bytes);
      return undefined;
    }

    return hook(request, reply, payload, (error, result) => {
      const choice = error ? undefined : choiceOf(reply, route);
      done(error, result);
      if (choice === undefined) return;
      if (choices.size === MAX_CHOICES) choices.clear();
      choices.set(input, choice);
      if (Buffer.isBuffer(result)) hit.bodies.keep(choice.name, source, result, false);
      else if (isStream(result)) hit.bodies.keepStream(choice.name, source, result);
    });
  };
  wrappers.set(wrapper, choices);
  return wrapper;
}

/** All that the plugin reads beside the body, as one text. A rare response has none. */
function inputOf({ headers }: Request, reply: PluginReply): string | undefined {
  const accepted = headers['accept-encoding'];
  const isUsual =
    typeof accepted === 'string' &&
    headers['x-no-compression'] === undefined &&
    reply.raw.statusCode === 200 &&
    reply.getHeader('content-encoding') === undefined &&
    reply.getHeader('content-length') === undefined &&
    reply.getHeader('content-range') === undefined;
  if (!isUsual) return undefined;
  const [type, vary] = [reply.getHeader('content-type'), reply.getHeader('vary')];
  if (Array.isArray(vary)) return undefined;
  const input = `${accepted}\n${String(type)}\n${String(vary)}`;
  return input.length > MAX_INPUT_LENGTH ? undefined : input;
}

function choiceOf(reply: PluginReply, route: number): Choice | undefined {
  const [encoding, vary] = [reply.getHeader('content-encoding'), reply.getHeader('vary')];
  return typeof encoding === 'string' && typeof vary === 'string' && /accept-encoding/.test(vary)
    ? { encoding, vary, name: `${encoding} ${route}` }
    : undefined;
}

function isStream(value: unknown): value is NodeJS.ReadableStream {
  return typeof (value as Partial<NodeJS.ReadableStream> | undefined)?.pipe === 'function';
}

/** Fastify gives bytes a `Content-Length` just before it writes the head. A stream gets none. */
function sendWithoutLength(reply: PluginReply): void {
  const methods = reply.raw as unknown as { writeHead: (...args: unknown[]) => unknown };
  const { writeHead } = methods;
  methods.writeHead = (...args) => {
    reply.removeHeader('content-length');
    return writeHead.apply(methods, args);
  };
}
