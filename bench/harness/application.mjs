import 'reflect-metadata';
import assert from 'node:assert/strict';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';

/** Does to an async method what TypeScript emits for a decorator on it. */
export function decorate(Class, method, decorator) {
  const { prototype } = Class;
  const decorators = [decorator, Reflect.metadata('design:returntype', Promise)];
  const original = Object.getOwnPropertyDescriptor(prototype, method);
  const decorated = Reflect.decorate(decorators, prototype, method, original);
  Object.defineProperty(prototype, method, decorated);
}

/**
 * Imports a subject's module. Each `copy` is compiled apart from the others, so that V8 sees as many
 * methods as it would in an application where someone wrote them all.
 */
export const importSubject = (subject, copy = 0) =>
  import(`../subjects/${subject.module}.mjs?copy=${copy}`);

/** Starts a Nest application with one provider for each of the subject's modules that is given. */
export async function startApplication(modules, setup) {
  const classes = modules.map(({ provider }, index) => {
    const Class = Object.defineProperty(provider(setup), 'name', { value: `Service${index}` });
    Injectable()(Class);
    return Class;
  });
  // eslint-disable-next-line @typescript-eslint/no-extraneous-class -- It is decorated below.
  class AppModule {}
  Module({ imports: (await modules[0].imports?.(setup)) ?? [], providers: classes })(AppModule);
  const app = await NestFactory.createApplicationContext(AppModule, {
    logger: ['error', 'warn'],
    abortOnError: false,
  });
  await modules[0].started?.(app, setup);
  return { app, providers: classes.map((Class) => app.get(Class)) };
}

/** Starts the subject in front of a source that counts its loads. */
export async function startSubject(subject, setup) {
  const { classes = 1, argument, value } = setup;
  const copies = Array.from({ length: classes }, (_, copy) => importSubject(subject, copy));
  let loads = 0;
  const load = async (arg) => {
    loads++;
    return value(argument.idOf(arg));
  };
  const application = await startApplication(await Promise.all(copies), { ...setup, load });
  return {
    ...application,
    /** Fails unless `work` caused as many loads as `expected` says, given what `work` returned. */
    async expectLoads(expected, work) {
      const before = loads;
      const result = await work();
      const count = typeof expected === 'function' ? expected(result) : expected;
      assert.equal(loads - before, count, `Expected ${count} loads, and saw ${loads - before}.`);
      return result;
    },
  };
}
