import type { ArgsOf, MemberDecorator, NotInferred, SelfOf } from '../wrap-member.js';

/* Types that compare the `args` option with the parameters of the method that `method` names. */

export type ProviderClass = abstract new (...args: never) => unknown;

/** The `[]` has TypeScript infer `[id]` as a tuple, and not as an array. */
export type ArgumentList = readonly unknown[] | [];

/** Whether `args` gives an argument that the named method certainly cannot take. */
export type HasWrongType<Self, Name, Provider, Given> = NotInferred<
  true extends Clashes<ParametersOf<OwnerOf<Self, Provider>, Name>, Given> ? true : false
>;

/**
 * The options of the first overload of `@CacheEvict` and `@CachePut`, which checks `args`. In a generic
 * class TypeScript cannot work out `HasWrongType`. Nothing then matches the last member of this type,
 * so the second overload applies, which checks nothing.
 */
export type OptionsWithArgs<Self, Member, Name, Provider, Given> = {
  method: Name;
  provider?: () => Provider;
  args: (this: SelfOf<Self>, ...args: ArgsOf<Member>) => Given;
} & IsKnown<HasWrongType<Self, Name, Provider, Given>>;

type IsKnown<Flag> = [Flag] extends [true]
  ? unknown
  : [Flag] extends [false]
    ? unknown
    : { method: never };

/** No decorator may return this, so the compiler reports one that does, and shows this name. */
export interface ArgsDoNotMatchTheCachedMethod {
  readonly value: symbol;
}

export type CheckedDecorator<Self, Member, IsWrong> = ((
  target: Self,
  name: string | symbol,
  descriptor: TypedPropertyDescriptor<Member>,
) => IsWrong extends true ? ArgsDoNotMatchTheCachedMethod : undefined) &
  MemberDecorator<Self, Member>;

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

type Clashes<Expected, Given> = [Given] extends [never]
  ? false
  : {
      [Index in keyof Given & keyof Expected & `${number}`]: Disjoint<
        Given[Index],
        Expected[Index]
      >;
    }[keyof Given & keyof Expected & `${number}`];

/** Branded and literal types count as their base type, since they are the same at run time. */
type Disjoint<A, B> = unknown extends A | B
  ? false
  : [A] extends [never]
    ? false
    : [B] extends [never]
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
