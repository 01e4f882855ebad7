import type { Observable } from 'rxjs';
import type { Callback } from '../util/check-options.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- Where the method is not known, as in
   `applyDecorators`, only `any` lets a function in the options declare its own parameters. */

/** The arguments of a decorated member. A getter has none. */
export type ArgsOf<Member> = unknown extends Member
  ? any[]
  : [Member] extends [(...args: infer Args) => unknown]
    ? Args
    : [];

/** What a decorated member returns, awaited. For an Observable, one of its values. */
export type ResultOf<Member> = unknown extends Member
  ? any
  : Awaited<ReturnOf<Member>> extends Observable<infer Item>
    ? Item
    : Awaited<ReturnOf<Member>>;

export type ReturnOf<Member> = [Member] extends [(...args: never) => infer Returned]
  ? Returned
  : NotInferred<Member>;

export type SelfOf<Self> = unknown extends Self ? any : NotInferred<Self>;

/** `NoInfer`, which TypeScript has only from 5.4 on: the member decides, not the options. */
export type NotInferred<T> = [T][T extends unknown ? 0 : never];

/**
 * TypeScript infers both parameters from the member that the decorator is put on. It is a plain
 * `MethodDecorator` too, for `applyDecorators`.
 */
export type MemberDecorator<Self, Member> = MethodDecorator &
  ((target: Self, name: string | symbol, descriptor: TypedPropertyDescriptor<Member>) => void);

/** A method or a getter that is being decorated. */
export interface DecoratedMember {
  /** The prototype, or the class if the member is static. */
  readonly holder: object;
  readonly name: string | symbol;
  /** `Class.method`, for messages. */
  readonly where: string;
  readonly original: Callback;
  readonly isGetter: boolean;
}

/** A decorator that replaces a member by what `wrap` returns, with the same name and metadata. */
export function wrapMember<Self, Member>(
  decorator: string,
  wrap: (member: DecoratedMember) => Callback,
): MemberDecorator<Self, Member> {
  return (target: unknown, name: string | symbol, descriptor: PropertyDescriptor | undefined) => {
    const holder = target as object;
    const field = descriptor && 'get' in descriptor ? 'get' : 'value';
    const original = (descriptor as Record<string, unknown> | undefined)?.[field];
    if (descriptor === undefined || typeof original !== 'function') {
      throw new TypeError(
        `@${decorator} goes on a method, with "experimentalDecorators" on. ` +
          'It does not work on a class, a setter or a property that holds an arrow function.',
      );
    }
    const type = typeof holder === 'function' ? holder : holder.constructor;
    const where = `${type.name}.${String(name)}`;
    const wrapper = wrap({
      holder,
      name,
      where,
      original: original as Callback,
      isGetter: field === 'get',
    });
    descriptor[field] = copyMetadata(wrapper, original as Callback);
  };
}

function copyMetadata(wrapper: Callback, original: Callback): Callback {
  // Other decorators see from a function's prototype that it is `async`.
  Object.setPrototypeOf(wrapper, Object.getPrototypeOf(original) as object);
  for (const [key, descriptor] of entriesOf(Object.getOwnPropertyDescriptors(original))) {
    if (key !== 'prototype') Reflect.defineProperty(wrapper, key, descriptor);
  }
  for (const key of Reflect.getOwnMetadataKeys(original) as unknown[]) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, original), wrapper);
  }
  return wrapper;
}

function entriesOf(descriptors: PropertyDescriptorMap): [PropertyKey, PropertyDescriptor][] {
  return Reflect.ownKeys(descriptors).map((key) => [key, descriptors[key]]);
}
