import { MAX_ROWS, type Result } from '../../../follow/driver.js';

/** A message from the server. Which members it has depends on its name. */
export interface Message extends Error {
  readonly fields: never[];
  readonly text: string;
  readonly status: string;
  readonly code: string;
}

/** The codes of the notice with which `CREATE … IF NOT EXISTS` does nothing. */
const ALREADY_EXISTS = ['42P06', '42P07', '42710'];
const NONE: never[] = [];

/** Adds what the message tells to the results of its query. */
export function record(results: Result[], name: string, message: Message): void {
  const isSkipped = name === 'notice' && ALREADY_EXISTS.includes(message.code);
  if (name !== 'dataRow' && name !== 'rowDescription' && name !== 'commandComplete' && !isSkipped)
    return;
  let result = results.at(-1);
  if (result === undefined || result.command !== undefined)
    results.push((result = { fields: NONE, rows: [], command: undefined, isSkipped: false }));
  if (isSkipped) result.isSkipped = true;
  else if (name === 'rowDescription') result.fields = message.fields;
  else if (name === 'commandComplete') result.command = message.text;
  else if (result.rows.length <= MAX_ROWS) result.rows.push(message.fields);
}
