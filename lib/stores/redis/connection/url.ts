import { unescape } from 'node:querystring';

/** Where a Redis is, and how to log in. */
export interface Address {
  readonly host: string;
  readonly port: number;
  readonly secure: boolean;
  /** The version of IP to look the host up in. 0 is either. */
  readonly family?: number;
  readonly username?: string;
  readonly password?: string;
  readonly database?: number;
}

const FORM = 'redis://user:password@host:6379/0, or rediss://host for TLS';

/** Reads a Redis URL, or throws. No error shows any part of it, since that may be the password. */
export function parseUrl(value: unknown, subject: string, defaultPort = 6379): Address {
  const fault = (what: string): TypeError => new TypeError(`${subject} ${what}.`);
  if (typeof value !== 'string') throw fault(`must be a URL such as ${FORM}`);
  // `docker run --env-file` leaves the quotes in a value.
  const text = value.trim().replace(/^(["'])(.*)\1$/s, '$2');
  if (text === '') throw fault('is empty. Check that its environment variable is set');
  if (!/^[a-z][\w+.-]*:\/\//i.test(text)) {
    throw fault('has no scheme. Begin it with redis://, or with rediss:// for TLS');
  }
  if (!/^(redis|valkey)s?:/i.test(text)) throw fault(`must be a URL such as ${FORM}`);
  if (/:\/\/.*[#/?].*@/s.test(text)) {
    throw fault(
      'has "#", "/" or "?" in its password, which must be URL-encoded. Write them as %23, %2F and ' +
        '%3F, or give the password as the "password" option',
    );
  }
  if (/[/@:]undefined(:\w*)?(\/\w*)?$/.test(text)) {
    throw fault('has "undefined" for its host or port. Check that their variables are set');
  }
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url?.hostname) throw fault(`has no valid host and port. It must be a URL such as ${FORM}`);
  if (!/^(\/\d*)?$/.test(url.pathname)) {
    throw fault("has a path that is not a database's number, such as /0");
  }
  if (!/^(\?family=[046])?$/.test(url.search)) {
    throw fault('may have no query but ?family=0, 4 or 6. Give other settings as options');
  }
  return {
    host: url.hostname.replace(/^\[|\]$/g, ''),
    port: Number(url.port || defaultPort),
    secure: /^(rediss|valkeys):$/.test(url.protocol),
    family: Number(url.searchParams.get('family')) || undefined,
    username: unescape(url.username) || undefined,
    password: unescape(url.password) || undefined,
    database: Number(url.pathname.slice(1)) || undefined,
  };
}
