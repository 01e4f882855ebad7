import { readdirSync, readFileSync } from 'node:fs';
import { sep } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { type Patch, PATCHES } from '../../lib/patching/patches.js';

const read = (file: string) => readFileSync(file, 'utf8');
const patches = Object.entries<Patch>(PATCHES);
const sources = readdirSync('lib', { recursive: true, encoding: 'utf8' })
  .filter((file) => file.endsWith('.ts'))
  .map((file) => file.replaceAll(sep, '/'));

describe('the list of patches', () => {
  it('is what docs/patches.md shows', () => {
    const expected = patches.map(([name, { target, members, reason, when, lasts, testedOn }]) => [
      name,
      `${target}: ${members.map((member) => `\`${member}\``).join(', ')}`,
      reason,
      when,
      lasts,
      Object.entries(testedOn)
        .map((pair) => pair.join(' '))
        .join(', ') || 'Node',
    ]);
    const table = /^\| Patch .*\n.*\n((?:\|.*\n)+)/m.exec(read('docs/patches.md'))![1];
    const rows = table.trim().split('\n');
    expect(
      rows.map((row) =>
        row
          .slice(1, -1)
          .split('|')
          .map((cell) => cell.trim()),
      ),
    ).toEqual(expected);
  });

  it('names the versions that the tests run on', () => {
    const { packages } = JSON.parse(read('package-lock.json'));
    const listed = patches.flatMap(([, { testedOn }]) => Object.entries(testedOn));
    expect(listed).toEqual(
      listed.map(([name]) => [name, packages[`node_modules/${name}`].version]),
    );
  });

  it.each(patches)(
    'names the files that make the patch "%s"',
    (name, { files, lasts, members }) => {
      const texts = files.map((file) => read(`lib/${file}`));
      for (const member of members.filter((one) => one !== 'onSend'))
        expect(texts.join()).toContain(member);
      if (lasts !== 'application') return;
      const call = new RegExp(`(wrap|wrapMethod|replaceMethod)\\(\\s*'${name}'`);
      expect(sources.filter((file) => call.test(read(`lib/${file}`))).sort()).toEqual(
        [...files].sort(),
      );
    },
  );

  it('has each file that replaces a member of a request, a response or a driver by hand', () => {
    const byHand =
      /defineProperty\(|setPrototypeOf\(|inPlaceOf\(|\S(\.\w+|\w\]) = (\(.*=>|function)/;
    const listed = patches.flatMap(([, { files }]) => files);
    const unlisted = sources
      .filter((file) => /^(http|follow|postgres|stores\/redis\/connection)\//.test(file))
      .filter((file) => !listed.includes(file))
      .flatMap((file) =>
        read(`lib/${file}`)
          .split('\n')
          .map((line) => `${file}: ${line}`),
      )
      .filter((line) => byHand.test(line) && !/: \s*this\.\w+ = /.test(line));
    expect(unlisted).toEqual([]);
  });
});
