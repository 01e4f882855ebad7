import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { CacheService } from '../../dist/esm/index.js';
import { startSubject } from '../harness/application.mjs';
import { ask, nextMessage } from '../harness/children.mjs';
import { range } from '../harness/data.mjs';
import { median, microsecondsOf } from '../harness/timing.mjs';
import { filled } from './calls.mjs';

/** Microseconds to invalidate a tag that `keys` live entries carry. That can be timed only once. */
export async function tagInvalidation(subject, setup) {
  const { running } = await filled(subject, { ...setup, tags: () => ['users'] });
  const cache = running.app.get(CacheService);
  const readSome = () => Promise.all(range(100).map((id) => running.providers[0].find(id)));
  await running.expectLoads(0, readSome);
  for (const warmUp of range(1000)) await cache.invalidateTags(`unused:${warmUp % 10}`);
  const microseconds = await microsecondsOf(() => cache.invalidateTags('users'));
  await running.expectLoads(100, readSome);
  return microseconds;
}

/** Microseconds to invalidate an entry that each of `members` other processes holds a copy of. */
export async function fleetInvalidation(subject, setup) {
  const { members, keys, url } = setup;
  const fleet = [];
  process.once('exit', () => fleet.forEach((member) => member.kill()));
  // One at a time: a crowd of starting processes would starve the heartbeats of the first.
  while (fleet.length < members) {
    fleet.push(fork(new URL('member.mjs', import.meta.url), [url], { execArgv: [] }));
    await nextMessage(fleet.at(-1));
  }
  const { app, providers } = await startSubject(subject, setup);
  const handle = app.get(CacheService).of(providers[0], 'find');

  async function everyMemberReads(version) {
    for (const member of fleet) assert.deepEqual(await ask(member, { keys, version }), [version]);
  }
  const samples = [];
  await everyMemberReads(0);
  for (const version of [1, 2]) {
    for (const id of range(keys)) samples.push(await microsecondsOf(() => handle.invalidate(id)));
    await everyMemberReads(version);
  }
  return median(samples.slice(keys));
}
