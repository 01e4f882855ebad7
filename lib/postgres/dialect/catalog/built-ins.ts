/* The functions in C, of PostgreSQL and of its extensions, that do more than compute a value. */

export type BuiltInEffect = keyof typeof NAMES;

/** Each is a regular expression that PostgreSQL and JavaScript read alike. */
const NAMES = {
  'runs query': [
    '(query|table|cursor|schema|database)_to_xml.*',
    'crosstab.*|connectby|xpath_table|ts_stat|ts_rewrite|lo_get|loread',
  ],
  writes: ['lo_put|lo_unlink|lo_truncate(64)?|lowrite'],
  // A query that is sent may write, and its write may end only when its result is fetched.
  'writes remotely': ['dblink(_exec|_send_query|_get_result|_open|_fetch|_close)?'],
  remote: ['dblink_.*|pg_read_(binary_)?file|pg_stat_file|pg_ls_.*'],
  lock: ['pg_(try_)?advisory.*'],
  sequence: ['nextval|setval|currval|lastval|pg_sequence_last_value'],
  effect: [
    'pg_notify|pg_logical_emit_message|pg_(cancel|terminate)_backend|pg_reload_conf|setseed',
    'txid_.*|pg_current_(xact_id.*|snapshot|wal_.*)|pg_xact_status|pg_export_snapshot',
    'lo_(creat|create|from_bytea|import|export|open)|pg_stat_reset.*',
  ],
  session: [
    'current_setting|pg_show_all_settings|current_schemas?',
    'current_user|session_user|system_user|getpgusername',
    'pg_has_role|has_.*_privilege|row_security_active',
    'pg_backend_pid|pg_my_temp_schema|pg_listening_channels|inet_client_(addr|port)|ssl_client_.*',
  ],
} as const;

const patternOf = (names: readonly string[]): string => `^(${names.join('|')})$`;

const MATCHERS = Object.entries(NAMES).map(
  ([effect, names]) => [effect as BuiltInEffect, new RegExp(patternOf(names))] as const,
);

/** Matches the name of every function that has an effect. */
export const HAS_EFFECT = patternOf(Object.values(NAMES).flat());

export function effectOf(functionName: string): BuiltInEffect | undefined {
  return MATCHERS.find(([, names]) => names.test(functionName))?.[0];
}

/** The keywords that ask about the session, each with the function that gives the same answer. */
export const SESSION_KEYWORDS: ReadonlyMap<string, string> = new Map([
  ['current_role', 'current_user'],
  ['current_user', 'current_user'],
  ['user', 'current_user'],
  ['session_user', 'session_user'],
  ['system_user', 'system_user'],
  ['current_schema', 'current_schema'],
]);

/** Whether the setting is the same for every session of a database. */
export function isServerFact(setting: string | undefined): boolean {
  return /^(server_(version(_num)?|encoding)|block_size|max_(connections|identifier_length)|wal_level)$/i.test(
    setting ?? '',
  );
}

/** The triggers in C that ship with PostgreSQL and at most set a column that their arguments name. */
export const STAMPS: ReadonlySet<string> = new Set([
  'moddatetime',
  'insert_username',
  'triggered_change_notification',
  'check_primary_key',
]);
