import { expect, it, jest } from '@jest/globals';
import type { Table } from '../../lib/postgres/dialect/catalog/catalog.js';
import { Effects } from '../../lib/postgres/dialect/catalog/effects.js';
import { describeModel } from '../follow/model.js';
import { SHAPES } from './model-shapes.js';
import { usePg } from './pg-subject.js';

const { firstWrongAnswers } = describeModel(usePg(), SHAPES);

it.each<[string, Partial<Table>]>([
  ['cascade', { referencedBy: [] }],
  ['trigger', { triggers: [] }],
])(
  'the model finds a %s that is overlooked',
  async (_, overlooked) => {
    const { addWritesBehind } = Effects.prototype;
    jest.spyOn(Effects.prototype, 'addWritesBehind').mockImplementation(function (
      this: Effects,
      relation,
      ...rest
    ) {
      addWritesBehind.call(
        this,
        { ...relation, table: { ...relation.table, ...overlooked } },
        ...rest,
      );
    });
    expect(await firstWrongAnswers()).not.toEqual([]);
  },
  120_000,
);
