import type { CanActivate, ModuleMetadata, Type } from '@nestjs/common';
import {
  checkOptions,
  flag,
  invalidValue,
  isRecord,
  rule,
  strings,
} from '../util/check-options.js';

type Guard = Type<CanActivate> | CanActivate;
type Decorator = ClassDecorator & MethodDecorator;

export interface CacheInspectorOptions {
  /**
   * Who may use the inspector: what `@UseGuards` takes. It has no default, and is required unless
   * you set `unguarded`.
   *
   * @example guard: basicAuthGuard({ password: process.env.INSPECTOR_PASSWORD })
   */
  guard?: Guard | readonly Guard[];
  /**
   * States that whoever can reach the server may see and clear its caches. Default: `false`.
   *
   * @example unguarded: true // on a server that listens only on loopback
   */
  unguarded?: boolean;
  /**
   * The modules that export what the guards inject. Default: none.
   *
   * @example imports: [AuthModule]
   */
  imports?: ModuleMetadata['imports'];
  /**
   * Metadata for guards, such as `Roles('admin')`, set on each of its routes. Default: none.
   *
   * @example decorators: [Roles('admin')]
   */
  decorators?: readonly Decorator[];
  /**
   * The host names under which it answers, besides `localhost` and IP addresses. Default: any under
   * a guard, and no others without one.
   *
   * @example hosts: ['admin.example.com']
   */
  hosts?: readonly string[];
  /**
   * Where the page is, below the global prefix. Default: `'_cache'`.
   *
   * @example path: 'admin/cache'
   */
  path?: string;
  /**
   * Shows keys, tags and errors' messages, which hold arguments. Default: `false`.
   *
   * @example showKeys: true
   */
  showKeys?: boolean;
  /**
   * Shows the values of entries. Default: `false`.
   *
   * @example showValues: true
   */
  showValues?: boolean;
}

export interface InspectorSettings {
  readonly guards: readonly Guard[];
  readonly imports: ModuleMetadata['imports'];
  readonly decorators: readonly Decorator[];
  /** In lower case. `undefined` allows any. */
  readonly hosts: readonly string[] | undefined;
  readonly path: string;
  readonly showKeys: boolean;
  readonly showValues: boolean;
}

const WHERE = 'CacheInspectorModule';

const CHECKS = {
  guard: guards,
  unguarded: flag,
  imports: rule<InspectorSettings['imports']>('a list of modules', Array.isArray),
  decorators: rule<Decorator[]>(
    'a list of decorators',
    (value) => Array.isArray(value) && value.every((item) => typeof item === 'function'),
  ),
  hosts: hostNames,
  path: rule<string>(
    'a path without parameters, such as "admin/cache"',
    (value) => typeof value === 'string' && /^\/?[\w.~-]+(\/[\w.~-]+)*\/?$/.test(value),
  ),
  showKeys: flag,
  showValues: flag,
};

export function settingsOf(options: unknown): InspectorSettings {
  const { guard = [], unguarded = false, ...rest } = checkOptions(options, CHECKS, WHERE);
  if (guard.length === 0 && !unguarded) {
    throw new TypeError(
      `${WHERE} needs a "guard", since its page can clear every cache. Where only you can reach ` +
        'the server, say "unguarded: true" instead.',
    );
  }
  if (guard.length > 0 && unguarded) {
    throw new TypeError(`${WHERE} has both a "guard" and "unguarded: true". Keep one of them.`);
  }
  const defaults = {
    imports: [],
    decorators: [],
    path: '_cache',
    hosts: unguarded ? [] : undefined,
  };
  return { ...defaults, showKeys: false, showValues: false, ...rest, guards: guard };
}

/** Nest skips a guard that has no `canActivate`, which would leave the page open. */
function guards(value: unknown, subject: string): Guard[] {
  const list: unknown[] = [value].flat();
  for (const guard of list) {
    const instance: unknown = typeof guard === 'function' ? guard.prototype : guard;
    if (!isRecord(instance) || typeof instance.canActivate !== 'function') {
      throw invalidValue(subject, 'a class or an object with a canActivate method', guard);
    }
  }
  return list as Guard[];
}

function hostNames(value: unknown, subject: string): string[] {
  return strings(value, subject).map((name) => {
    if (/^[\w.-]+$/.test(name)) return name.toLowerCase();
    throw invalidValue(
      subject,
      'host names without a scheme or a port, such as "api.internal"',
      name,
    );
  });
}
