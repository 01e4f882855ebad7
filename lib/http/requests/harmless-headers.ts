import { memoized } from '../../util/memoized.js';

/*
 * The request headers that a response is taken not to depend on. Any other header is part of the
 * key, so a name that is missing here costs hits, while a wrong one mixes up responses. That is why
 * a country, a device type, a client certificate or a proxy's account of the user is not listed.
 */

const GROUPS = [
  // The key has these by other means.
  'host x-forwarded-host x-forwarded-proto :authority :method :path :scheme',
  // The connection.
  'connection keep-alive proxy-connection te upgrade http2-settings content-length max-forwards',
  'priority early-data alt-used via cdn-loop',
  // Validators, and what a client asks of caches.
  'if-none-match if-modified-since if-match if-unmodified-since if-range cache-control pragma',
  // Browsers and tools.
  'accept-encoding user-agent referer upgrade-insecure-requests dnt purpose x-moz postman-token',
  // Client addresses.
  'x-forwarded-for x-original-forwarded-for x-forwarded-server x-real-ip x-client-ip x-client-port',
  'client-ip true-client-ip x-cluster-client-ip fastly-client-ip do-connecting-ip',
  // Request ids and arrival times, as from nginx and Heroku.
  'x-request-id request-id x-correlation-id correlation-id x-trace-id x-request-start',
  'x-queue-start connect-time total-route-time x-varnish x-timer fastly-ff x-kong-request-id',
  // Cloudflare, AWS, Google Cloud, Azure, Vercel, Netlify and Fly.
  'cf-ray cf-request-id cf-connecting-ip cf-connecting-ipv6 cf-pseudo-ipv4 cf-visitor cf-ew-via',
  'x-amzn-trace-id x-amzn-requestid x-amz-cf-id cloudfront-viewer-address',
  'x-cloud-trace-context x-appengine-request-log-id x-appengine-user-ip function-execution-id',
  'x-azure-ref x-azure-clientip x-azure-socketip x-azure-requestchain x-azure-requestchainv2',
  'x-arr-log-id x-appgw-trace-id x-ms-request-id x-ms-client-request-id request-context',
  'x-vercel-id x-vercel-forwarded-for x-vercel-proxied-for x-vercel-proxy-signature',
  'x-vercel-proxy-signature-ts x-vercel-ja4-digest x-nf-request-id x-nf-client-connection-ip',
  'fly-request-id fly-client-ip fly-traceparent fly-tracestate',
  // Envoy and Istio.
  'x-envoy-external-address x-envoy-attempt-count x-envoy-expected-rq-timeout-ms',
  'x-envoy-decorator-operation x-envoy-peer-metadata-id x-client-trace-id x-ot-span-context',
  // Tracers.
  'traceparent tracestate b3 sentry-trace uber-trace-id newrelic x-newrelic-id',
  'x-newrelic-transaction elastic-apm-traceparent x-dynatrace grpc-trace-bin sw8',
];

const NAMES = new Set(GROUPS.flatMap((group) => group.split(' ')));
const PREFIXES = /^(sec|x-b3|x-datadog|x-instana|ot-tracer)-/;

/** Headers of which only a part is harmless, each with the function that returns the rest. */
const PARTLY_HARMLESS = new Map<string, (value: string) => string>([
  // To accept anything is the same as to send no Accept (RFC 9110, 12.5.1).
  ['accept', (value) => (value === '*/*' ? '' : value)],
  // The same holds for any language, which is what Node's `fetch` asks for.
  ['accept-language', (value) => (value === '*' ? '' : value)],
  // Sentry adds its trace to the baggage, where an application may keep its tenant.
  ['baggage', (value) => without(value, /^sentry-/)],
  // It has the client's address beside the host and the protocol (RFC 7239).
  ['forwarded', (value) => without(value, /^(for|by)=/i)],
]);

export const isHarmless = memoized((name) => NAMES.has(name) || PREFIXES.test(name));

export function isPartlyHarmless(name: string): boolean {
  return PARTLY_HARMLESS.has(name);
}

/** What a response may depend on in a header that is not harmless, if anything. */
export function significantPart(name: string, value: unknown): unknown {
  const rest = PARTLY_HARMLESS.get(name);
  return rest && typeof value === 'string' ? rest(value) || undefined : value;
}

function without(list: string, harmless: RegExp): string {
  return list
    .split(/[,;]/)
    .map((member) => member.trim())
    .filter((member) => !harmless.test(member))
    .join();
}
