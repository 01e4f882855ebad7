import { expect, it } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { AppModule } from '../src/app.module.js';
import { verify } from '../src/verify.js';

it('caches methods and a route in a testing module', async () => {
  const module = await Test.createTestingModule({ imports: [AppModule] }).compile();

  await expect(verify(module.createNestApplication())).resolves.toBeUndefined();
});
