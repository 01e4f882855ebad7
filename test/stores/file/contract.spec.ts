import { describe, it } from '@jest/globals';
import { fileStore } from '../../../lib/stores/file/index.js';
import { storeContract } from '../../../lib/testing/index.js';
import { useDirectories } from '../../support/directories.js';

const newDirectory = useDirectories();

describe('the file store', () => {
  const cases = storeContract(() => fileStore({ directory: newDirectory() }));
  for (const { name, run } of cases) it(name, run);
});
