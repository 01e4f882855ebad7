import { AsyncLocalStorage } from 'node:async_hooks';
import { runInContext } from 'node:vm';
import { TestEnvironment } from 'jest-environment-node';

/** `Date` and the timers are not among them, since fake timers replace those. */
const BUILT_INS = `
  Array, ArrayBuffer, BigInt, Boolean, Buffer, DataView, Error, Float64Array, Function, Int32Array,
  JSON, Map, Math, Number, Object, Promise, Proxy, Reflect, RegExp, Set, String, Symbol, Uint8Array,
  Uint16Array, Uint32Array, WeakMap, WeakRef, WeakSet`;

const storages = new Set();
for (const name of ['run', 'enterWith']) {
  const method = AsyncLocalStorage.prototype[name];
  AsyncLocalStorage.prototype[name] = function (...args) {
    storages.add(this);
    return method.apply(this, args);
  };
}

/** Jest's environment for Node, less two costs that make code several times slower in it. */
export default class Environment extends TestEnvironment {
  async setup() {
    await super.setup();
    // Each use of a global goes through a proxy of Jest's. A constant of the same name is found first.
    runInContext(`const { ${BUILT_INS} } = globalThis;`, this.context);
  }

  async teardown() {
    // Before Node 24, every promise pays for each storage that an earlier test file has left on.
    // Jest itself leaves one for each file.
    for (const storage of storages) storage.disable();
    storages.clear();
    await super.teardown();
  }
}
