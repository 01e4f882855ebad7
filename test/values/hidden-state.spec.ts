import { runInNewContext } from 'node:vm';
import { describe, expect, it } from '@jest/globals';
import { transformSync } from 'esbuild';
import ts from 'typescript';
import { classFingerprint } from '../../lib/values/class-identity.js';
import { hasHiddenState } from '../../lib/values/hidden-state.js';

function prototypeFrom(source: string): object {
  return runInNewContext(`${source}; A.prototype`) as object;
}

const compilers: [string, (source: string) => string][] = [
  ['no compiler', (source) => source],
  ['TypeScript', (source) => ts.transpile(source, { target: ts.ScriptTarget.ES2021 })],
  ['esbuild', (source) => transformSync(source, { target: 'es2021' }).code],
];

describe.each(compilers)('hasHiddenState, after %s', (_, compile) => {
  it.each([
    'class A { #x = 1 }',
    'class A { #run() {} }',
    'class A { static #count = 0; #x }',
    'class B { #x } class A extends B {}',
    'const secrets = new WeakMap(); class A { constructor() { secrets.set(this, 1) } }',
    'class A { m() { return `${`}`}` + this.#x } #x }',
    'class A { m(a) { return a++ / 2 } #x; n(a) { return (a) / 2 } }',
    `class A { m(a) { if (a) /'/.test(a) } #x; n() { return '' } }`,
  ])('finds it in %s', (source) => {
    expect(hasHiddenState(prototypeFrom(compile(source)))).toBe(true);
  });

  it.each([
    `class A { color = '#fff'; other = "\\"#fff" }`,
    'class A { m() { /* this.#x */ } // #y\n }',
    'class A { m(a) { return /[/]#x/.test(a) } }',
    'class A { m(a) { return `#x${{ a }.a}#y` } }',
    'class A { static #count = 0; static async #next() { return A.#count++ } }',
    'class A { get x() { return 1 } m() { Reflect.set(this, "y", 1) } }',
    'class A extends Map {}',
    'class A extends TypeError {}',
  ])('finds none in %s', (source) => {
    expect(hasHiddenState(prototypeFrom(compile(source)))).toBe(false);
  });
});

describe('hasHiddenState', () => {
  it.each([
    '_classPrivateFieldInitSpec(this, _x, 1)',
    '_classPrivateMethodInitSpec(this, _A_brand)',
    '_class_private_field_init(this, _x, {})',
    '(0, _class_private_field_init._)(this, _x, {})',
    '_class_private_method_init._(this, _run)',
  ])('knows the helper of Babel or SWC in %s', (call) => {
    expect(hasHiddenState(prototypeFrom(`class A { constructor() { ${call} } }`))).toBe(true);
  });

  it('finds the internal slots of native classes that cannot be read', () => {
    const values = [Promise.resolve(), new WeakMap(), new Intl.Collator(), new Set().values()];
    const prototypes = values.map((value) => Object.getPrototypeOf(value) as object);
    expect(prototypes.map(hasHiddenState)).toEqual([true, true, true, true]);
  });
});

describe('classFingerprint', () => {
  const fingerprint = (source: string) => classFingerprint(prototypeFrom(source));

  it('is the same for the same code in another realm', () => {
    expect(fingerprint('class A { x }')).toBe(fingerprint('class A { x }'));
  });

  it('changes with the source of the class or of an ancestor', () => {
    expect(fingerprint('class A { x }')).not.toBe(fingerprint('class A { y }'));
    expect(fingerprint('class B { x } class A extends B {}')).not.toBe(
      fingerprint('class B { y } class A extends B {}'),
    );
  });
});
