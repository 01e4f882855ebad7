import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import { type CanActivate, ForbiddenException } from '@nestjs/common';
import { PARAMETERS_HEADER } from '../protocol.js';
import { headersOf } from './request.js';

/**
 * Stops DNS rebinding, where another site points its own name at this server and so becomes its
 * origin. An address or `localhost` cannot be rebound.
 */
export function hostGuard(hosts: readonly string[] | undefined): CanActivate {
  return {
    canActivate(context) {
      const name = urlOf(`http://${authorityOf(headersOf(context))}`)?.hostname ?? '';
      const isFixed = /(^|\.)localhost$/.test(name) || isIP(name.replace(/^\[|\]$/g, '')) !== 0;
      if (hosts === undefined || isFixed || hosts.includes(name)) return true;
      throw new ForbiddenException(
        'The cache inspector does not answer under this host name. Add it to its "hosts" option.',
      );
    },
  };
}

/**
 * Lets only the inspector's own page through. Checking its custom header is not enough: an
 * application that allows CORS from anywhere lets other sites send that header too.
 */
export function ownPageGuard(hosts: readonly string[] = []): CanActivate {
  return {
    canActivate(context) {
      const headers = headersOf(context);
      if (PARAMETERS_HEADER in headers && isSameOrigin(headers, hosts)) return true;
      throw new ForbiddenException(
        'The cache inspector takes requests from its own page only. Behind a proxy that changes ' +
          'the Host header, add the public name to its "hosts" option.',
      );
    },
  };
}

function isSameOrigin(headers: IncomingHttpHeaders, hosts: readonly string[]): boolean {
  // Browsers send this one only over HTTPS and to localhost.
  const site = headers['sec-fetch-site'];
  if (site !== undefined) return site === 'same-origin';
  if (headers.origin === undefined) return true;
  const origin = urlOf(headers.origin);
  if (origin === undefined) return false;
  const own = urlOf(`${origin.protocol}//${authorityOf(headers)}`);
  // On the server's own name, another port is another application.
  const isProxied = origin.hostname !== own?.hostname && hosts.includes(origin.hostname);
  return origin.host === own?.host || isProxied;
}

function authorityOf(headers: IncomingHttpHeaders): string {
  return String(headers.host ?? headers[':authority'] ?? '');
}

function urlOf(text: string): URL | undefined {
  return URL.canParse(text) ? new URL(text) : undefined;
}
