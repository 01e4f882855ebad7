export type Log = Record<'debug' | 'log' | 'warn' | 'error', (message: string) => void>;

/** Control characters, line and paragraph separators, and the marks that reverse the text's direction. */
const NOT_TEXT = /[\p{Cc}\p{Zl}\p{Zp}\u202a-\u202e\u2066-\u2069]/gu;
const SHORT_ESCAPES: Partial<Record<string, string>> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/**
 * A log in which each message is one line of text. Messages quote errors, tags and keys, which may
 * come from a client. Unescaped, those could forge a log line or send commands to a terminal.
 */
export function singleLineLog(log: Log): Log {
  return {
    debug: (message) => log.debug(escape(message)),
    log: (message) => log.log(escape(message)),
    warn: (message) => log.warn(escape(message)),
    error: (message) => log.error(escape(message)),
  };
}

function escape(message: string): string {
  return message.replace(
    NOT_TEXT,
    (char) => SHORT_ESCAPES[char] ?? `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
