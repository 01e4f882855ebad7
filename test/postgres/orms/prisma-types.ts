// `tsc --project test` checks this file. A generated client's `$extends` takes the same argument.
import type { Prisma } from '@prisma/client/extension';
import { prismaExtension } from '../../../lib/postgres/index.js';

declare const $extends: typeof Prisma.defineExtension;

$extends(prismaExtension());
