import type { NotInferred } from '../wrap-member.js';

/* Types that compare the `args` option with the parameters of the method that `method` names. */

export type ProviderClass = abstract new (...args: never) => unknown;

/** The `[]` has TypeScript infer `[id]` as a tuple, and not as an array. */
export type ArgumentList = readonly unknown[] | [];

/**
 * Has TypeScript infer the method's name, its provider and the result of `args`, and refuse an
 * argument that the method cannot take. Whatever the types cannot tell is let through.
 */
export type CheckedTarget<Self, Args extends unknown[], This, Name, Provider, Given> = {
  method?: Name;
  provider?: () => Provider;
  args?: (this: This, ...args: Args) => Given;
} & NotInferred<Verdict<ParametersOf<OwnerOf<Self, Provider>, Name>, Given>>;

type OwnerOf<Self, Provider> = [Provider] extends [never]
  ? Self
  : Provider extends abstract new (...args: never) => infer Instance
    ? Instance
    : unknown;

/** TypeScript shows only the last signature of an overloaded method, so such a method is not checked. */
type ParametersOf<Owner, Name> = Name extends keyof Owner
  ? Owner[Name] extends { (...args: infer A): unknown; (...args: infer B): unknown }
    ? [A, B] extends [B, A]
      ? B
      : unknown[]
    : unknown[]
  : unknown[];

type Verdict<Expected, Given> =
  true extends Clashes<Expected, Given>
    ? { args: 'must return the arguments in the types that the cached method takes' }
    : unknown;

type Clashes<Expected, Given> = {
  [Index in keyof Given & keyof Expected & `${number}`]: Disjoint<Given[Index], Expected[Index]>;
}[keyof Given & keyof Expected & `${number}`];

/** Branded and literal types count as their base type, since they are the same at run time. */
type Disjoint<A, B> = unknown extends A | B
  ? false
  : [KindOf<A> & KindOf<B>] extends [never]
    ? true
    : false;

type KindOf<T> = T extends string
  ? 'string'
  : T extends number
    ? 'number'
    : T extends bigint
      ? 'bigint'
      : T extends boolean
        ? 'boolean'
        : T extends null | undefined
          ? 'empty'
          : string extends T
            ? string
            : 'object';
